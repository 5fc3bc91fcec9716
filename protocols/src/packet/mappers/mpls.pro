mapper mpls = {
    spec = "RFC 3032"
    size = 4
    nextlayer = '!bottom ? "mpls" : %byte(4) >> 4 == 4 ? "ip" : %byte(4) >> 4 == 6 ? "ipv6" : ""'
    summary = "{label}"
    field -label @ (0, 0.20) = { type = integer  default = 16 }
    field -class @ (2.4, 0.3) = { type = integer }
    field -bottom @ (2.7, 0.1) = { type = integer  default = 1  help = "Whether it is the last" }
    field -ttl @ (3, 1) = { type = integer  default = 64 }
    alias mpls.label = label
    display mpls = %layer
    display mpls.exp = class
    display mpls.bottom = bottom
    display mpls.ttl = ttl
}

attach mpls to ethernet when 'type == 0x8848'
attach mpls to udp when 'destport == 6635'
