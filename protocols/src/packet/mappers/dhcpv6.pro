weak mapper dhcpv6 = {
    spec = "RFC 8415"
    summary = "{type}", "id {id}", "for {peer}"
    field -type @ (0, 1) = {
        type = list { 1 "solicit"  2 "advertise"  3 "request"  4 "confirm"  5 "renew"  6 "rebind"  7 "reply"
                      8 "release"  9 "decline"  10 "reconfigure"  11 "information"  12 "relayforward"
                      13 "relayreply" }
        default = solicit
    }
    field -id @ (1, 3) = { type = integer  if = 'type != relayforward && type != relayreply' }
    field -hops @ (next, 1) = { type = integer  if = '!%present(id)' }
    field -link @ (next, 16) = { type = address(ipv6)  if = '!%present(id)' }
    field -peer @ (next, 16) = { type = address(ipv6)  if = '!%present(id)' }
    field -options @ (next, rest) = { type = mapper(dhcpv6option)  array = auto }
    display dhcpv6 = %layer
    display dhcpv6.msgtype = type
    display dhcpv6.xid = id
    display dhcpv6.hopcount = hops
    display dhcpv6.linkaddr = link
    display dhcpv6.peeraddr = peer
}

internal mapper dhcpv6option = {
    field -code @ (0, 2) = {
        type = list { 1 "client"  2 "server"  3 "addresses"  5 "address"  6 "request"  8 "elapsed"  9 "relayed"
                      13 "status"  23 "dns"  24 "domains"  25 "prefixes"  26 "prefix" }
    }
    field -length @ (2, 2) = { type = integer }
    field -data @ (4, 'length') = { type = bytes }
    display dhcpv6.option.type = code
    display dhcpv6.option.length = length
    display dhcpv6.duid.bytes = data when 'code == client || code == server'
    display dhcpv6.dns_server = data as ipv6 when 'code == dns'
    overlay dhcpv6association on data when 'code == addresses || code == prefixes'
    overlay dhcpv6address on data when 'code == address'
    overlay dhcpv6 on data when 'code == relayed'
}

internal mapper dhcpv6association = { field -options @ (12, rest) = { type = mapper(dhcpv6option)  array = auto } }

internal mapper dhcpv6address = {
    field -address @ (0, 16) = { type = address(ipv6) }
    field -options @ (24, rest) = { type = mapper(dhcpv6option)  array = auto }
    display dhcpv6.iaaddr.ip = address
}

attach dhcpv6 to udp when 'srcport == 547 || destport == 547'
