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
    display vrrp = %layer
    display vrrp.version = version
    display vrrp.type = type
    display vrrp.virt_rtr_id = router
    display vrrp.prio = priority
    display vrrp.checksum = checksum
    display vrrp.checksum = oldchecksum
}

mapper ospf = {
    spec = "RFC 5340, RFC 2328"
    predecode = '%byte(0) == 2 || %byte(0) == 3 ? 0 : -1'
    size = 'version == 2 ? 24 : 16'
    extent = 'length'
    summary = "{type} from {router}"
    field -version @ (0, 1) = { type = integer  default = 3 }
    field -type @ (1, 1) = {
        type = list { 1 "hello"  2 "description"  3 "request"  4 "update"  5 "acknowledgement" }  default = hello
    }
    field -length @ (2, 2) = { type = length('%available') }
    field -router @ (4, 4) = { type = address(ip) }
    field -area @ (8, 4) = { type = address(ip) }
    field -checksum @ (12, 2) = { type = checksum(89)  if = 'version != 2' }
    field -authentication @ (14, 2) = { type = list { 0 "none"  1 "password"  2 "digest" }  if = 'version == 2' }
    field -oldchecksum @ (12, 2) = {
        type = checksum(icmp)  over = (0, 16), (24, rest)  if = 'version == 2 && authentication != digest'
    }
    display ospf = %layer
    display ospf.version = version
    display ospf.msg = type
    display ospf.packet_length = length
    display ospf.srcrouter = router
    display ospf.area_id = area
    display ospf.checksum = '%byte(12) << 8 | %byte(13)'
}

mapper pim = {
    spec = "RFC 7761"
    size = 4
    summary = "type {type}"
    field -version @ (0, 0.4) = { type = integer  default = 2 }
    field -type @ (0.4, 0.4) = { type = integer }
    field -checksum @ (2, 2) = { type = checksum(partial)  if = '%parent(version) != 4' }
    field -oldchecksum @ (2, 2) = { type = checksum(icmp)  if = '%parent(version) == 4 && type != 1' }
    display pim = %layer
    display pim.version = version
    display pim.type = type
}

mapper dccp = {
    spec = "RFC 4340"
    size = 8
    summary = "{srcport} > {destport}"
    field -srcport @ (0, 2) = { type = integer }
    field -destport @ (2, 2) = { type = integer }
    field -checksum @ (6, 2) = { type = checksum(partial) }
    display dccp = %layer
    display dccp.srcport = srcport
    display dccp.dstport = destport
    display dccp.checksum = checksum
}

mapper udplite = {
    spec = "RFC 3828"
    size = 8
    summary = "{srcport} > {destport}"
    field -srcport @ (0, 2) = { type = integer }
    field -destport @ (2, 2) = { type = integer }
    field -coverage @ (4, 2) = { type = integer }
    field -checksum @ (6, 2) = { type = checksum(partial) }
    display udplite = %layer
}

weak mapper mobility = {
    spec = "RFC 6275"
    size = '(length + 1) * 8'
    summary = "type {type}"
    field -nextheader @ (0, 1) = { type = list(ipprotocols)  default = none }
    field -length @ (1, 1) = { type = integer  help = "In units of 8 bytes, without the first" }
    field -type @ (2, 1) = { type = integer }
    field -checksum @ (4, 2) = { type = checksum(135) }
    display mipv6 = %layer
    display mip6.mhtype = type
    display mip6.csum = checksum
}

weak mapper hip = {
    spec = "RFC 7401"
    size = 8
    summary = "type {kind}"
    field -nextheader @ (0, 1) = { type = list(ipprotocols)  default = none }
    field -kind @ (2.1, 0.7) = { type = integer }
    field -checksum @ (4, 2) = { type = checksum(139) }
    display hip = %layer
    display hip.checksum = checksum
}
