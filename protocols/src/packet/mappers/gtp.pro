mapper gtp = {
    spec = "GTP-U, 3GPP TS 29.281"
    predecode = '%byte(0) >> 4 == 3 ? 0 : -1'
    extent = '8 + length'
    nextlayer = 'type != 255 ? "" : %byte(%size) >> 4 == 4 ? "ip" : %byte(%size) >> 4 == 6 ? "ipv6" : ""'
    summary = "tunnel {tunnel}", "type {type}" when 'type != 255'
    field -version @ (0, 0.3) = { type = integer  default = 1 }
    field -flags @ (0.3, 0.5) = {
        type = flags { 16 "gtp"  4 "extension"  2 "sequence"  1 "number" }  default = +gtp
    }
    field -type @ (1, 1) = { type = integer  default = 255 }
    field -length @ (2, 2) = { type = length('%available - 8') }
    field -tunnel @ (4, 4) = { type = integer }
    field -sequence @ (8, 2) = { type = integer  if = 'flags & 7' }
    field -number @ (10, 1) = { type = integer  if = 'flags & 7' }
    field -nexttype @ (11, 1) = { type = integer  if = 'flags & 7' }
    field -extensions @ (12, auto) = {
        type = mapper(gtpextension)  array = auto  until = 'nexttype == 0'  if = 'flags.extension && nexttype'
    }
    alias gtp.teid = tunnel
    display gtp = %layer
    display gtp.flags = '%byte(0)'
    display gtp.message = type
    display gtp.length = length
}

internal mapper gtpextension = {
    field -length @ (0, 1) = { type = integer  help = "In words of 4 bytes" }
    field -data @ (1, 'length * 4 - 2') = { type = bytes }
    field -nexttype @ (next, 1) = { type = integer }
}

attach gtp to udp when 'srcport == 2152 || destport == 2152'
