mapper icmpv6 = {
    spec = "RFC 4443, RFC 4861"
    # An error quotes the start of the packet that caused it.
    partial = '1'
    nextlayer = 'type >= 1 && type <= 4 ? "ipv6" : ""'
    summary = "{type}", "code {code}" when 'code', "id {id} seq {sequence}", "for {target}"
    field -type @ (0, 1) = {
        type = list { 1 "unreachable"  2 "toobig"  3 "timeexceeded"  4 "parameterproblem"
                      128 "echo"  129 "echoreply"  133 "routersolicitation"  134 "routeradvertisement"
                      135 "neighborsolicitation"  136 "neighboradvertisement"  137 "redirect" }
        default = echo
    }
    field -code @ (1, 1) = { type = integer }
    field -checksum @ (2, 2) = { type = checksum(icmpv6) }
    field -parameter @ (4, 4) = { type = integer  if = 'type < 128'  help = "An MTU, or a pointer" }
    field -id @ (4, 2) = { type = integer  if = 'type == 128 || type == 129' }
    field -sequence @ (6, 2) = { type = integer  if = '%present(id)' }
    field -target @ (8, 16) = { type = address(ipv6)  if = 'type >= 135 && type <= 137' }
    field -options @ ('type == 133 ? 8 : type == 134 ? 16 : type == 137 ? 40 : 24', rest) = {
        type = mapper(neighboroption)  array = auto  if = 'type >= 133 && type <= 137'
    }
    alias icmpv6.type = type
    alias icmpv6.code = code
    display icmpv6 = %layer
    display icmpv6.checksum = checksum
    display icmpv6.mtu = parameter when 'type == toobig'
    display icmpv6.echo.identifier = id
    display icmpv6.echo.sequence_number = sequence
    display icmpv6.nd.ns.target_address = target when 'type == neighborsolicitation'
    display icmpv6.nd.na.target_address = target when 'type == neighboradvertisement'
}

internal mapper neighboroption = {
    size = 'length * 8'
    field -type @ (0, 1) = { type = list { 1 "source"  2 "target"  3 "prefix"  4 "quote"  5 "mtu" } }
    field -length @ (1, 1) = { type = integer }
    field -data @ (2, rest) = { type = bytes }
    display icmpv6.opt.type = type
    display icmpv6.opt.length = length
    display icmpv6.opt.linkaddr = data as ethernet when '(type == source || type == target) && length == 1'
}
