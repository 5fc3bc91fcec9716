# Minimal mappers that describe little but the checksum, so that editing the addresses updates it.
mapper vrrp = {
    spec = "RFC 5798, RFC 3768"
    size = 8
    summary = "v{version} router {router} priority {priority}"
    field -version @ (0, 0.4) = { type = integer  default = 3 }
    field -type @ (0.4, 0.4) = { type = integer  default = 1 }
    field -router @ (1, 1) = { type = integer }
    field -priority @ (2, 1) = { type = integer }
    field -checksum @ (6, 2) = { type = checksum(112)  if = 'version > 2' }
    field -oldchecksum @ (6, 2) = { type = checksum(icmp)  if = 'version <= 2' }
}

mapper ospf = {
    spec = "RFC 5340"
    predecode = '%byte(0) == 3 ? 0 : -1'
    size = 16
    extent = 'length'
    summary = "{type} from {router}"
    field -version @ (0, 1) = { type = integer  default = 3 }
    field -type @ (1, 1) = {
        type = list { 1 "hello"  2 "description"  3 "request"  4 "update"  5 "acknowledgement" }  default = hello
    }
    field -length @ (2, 2) = { type = length('%available') }
    field -router @ (4, 4) = { type = address(ip) }
    field -area @ (8, 4) = { type = address(ip) }
    field -checksum @ (12, 2) = { type = checksum(89) }
}

mapper pim = {
    spec = "RFC 7761"
    size = 4
    summary = "type {type}"
    field -version @ (0, 0.4) = { type = integer  default = 2 }
    field -type @ (0.4, 0.4) = { type = integer }
    field -checksum @ (2, 2) = { type = checksum(partial)  if = '%parent(version) != 4' }
    field -oldchecksum @ (2, 2) = { type = checksum(icmp)  if = '%parent(version) == 4 && type != 1' }
}

mapper dccp = {
    spec = "RFC 4340"
    size = 8
    summary = "{srcport} > {destport}"
    field -srcport @ (0, 2) = { type = integer }
    field -destport @ (2, 2) = { type = integer }
    field -checksum @ (6, 2) = { type = checksum(partial) }
}

mapper udplite = {
    spec = "RFC 3828"
    size = 8
    summary = "{srcport} > {destport}"
    field -srcport @ (0, 2) = { type = integer }
    field -destport @ (2, 2) = { type = integer }
    field -coverage @ (4, 2) = { type = integer }
    field -checksum @ (6, 2) = { type = checksum(partial) }
}
