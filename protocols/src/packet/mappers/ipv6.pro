mapper ipv6 = {
    spec = "RFC 8200"
    require = 'version == 6'
    size = 40
    # The length is 0 in a jumbogram, and with TCP segmentation offload.
    extent = 'length || nextheader == 59 ? 40 + length : %available'
    nextlayer = '%string(-nextheader)'
    pseudosource = -src
    pseudodest = -dest
    summary = "{src} > {dest}"
    field -version @ (0, 0.4) = { type = integer  default = 6 }
    field -class @ (0.4, 1) = { type = integer }
    field -flow @ (1.4, 0.20) = { type = integer }
    field -length @ (4, 2) = { type = length('%payload > 0xffff ? 0 : %payload') }
    field -nextheader @ (6, 1) = { type = list(ipprotocols)  default = udp }
    field -hoplimit @ (7, 1) = { type = integer  default = 64 }
    field -src @ (8, 16) = { type = address(ipv6)  default = ::1 }
    field -dest @ (24, 16) = { type = address(ipv6)  default = ::1 }
    alias ipv6.dst = dest
    alias ipv6.hlim = hoplimit
    alias ipv6.src = src
    alias ipv6.addr = src
    alias ipv6.addr = dest
    alias ipv6.nxt = nextheader
    alias ipv6.plen = length
    display ipv6 = %layer
    display ipv6.version = version
    display ip.version = version
    display ipv6.tclass = class
    display ipv6.tclass.dscp = 'class >> 2'
    display ipv6.tclass.ecn = 'class & 3'
    display ipv6.flow = flow
    display ipv6.src_host = src as text
    display ipv6.dst_host = dest as text
    display ipv6.host = src as text
    display ipv6.host = dest as text
}

mapper ipv6hopbyhop = {
    summary = "{options.type}"
    #include ipv6extension.pro
    field -options @ (2, rest) = { type = mapper(ipv6option)  array = auto }
    display ipv6.hopopts = %layer
    display ipv6.hopopts.nxt = nextheader
}

mapper ipv6destination = {
    summary = "{options.type}"
    #include ipv6extension.pro
    pseudosource = -options.home
    field -options @ (2, rest) = { type = mapper(ipv6option)  array = auto }
    display ipv6.dstopts = %layer
    display ipv6.dstopts.nxt = nextheader
}

mapper ipv6routing = {
    summary = "type {type}", "to {final}"
    #include ipv6extension.pro
    pseudodest = -final
    field -type @ (2, 1) = { type = integer }
    field -segmentsleft @ (3, 1) = { type = integer }
    field -addresses @ (8, 'length / 2 * 16') = {
        type = address(ipv6)  array = 16  if = 'type == 0 || type == 2 || type == 4'
    }
    field -final @ ('type == 4 ? 8 : %end(addresses) - 16', 16) = {
        type = address(ipv6)  if = 'segmentsleft && %size(addresses)'
        help = "Where the packet is bound in the end"
    }
    display ipv6.routing = %layer
    display ipv6.routing.nxt = nextheader
    display ipv6.routing.type = type
    display ipv6.routing.segleft = segmentsleft
}

mapper ipv6fragment = {
    spec = "RFC 8200"
    size = 8
    partial = 'more'
    nextlayer = 'offset == 0 ? %string(-nextheader) : ""'
    summary = "{identification} offset {offset}", "more" when 'more'
    field -nextheader @ (0, 1) = { type = list(ipprotocols)  default = udp }
    field -offset @ (2, 0.13) = { type = integer  help = "In units of 8 bytes" }
    field -more @ (3.7, 0.1) = { type = integer }
    field -identification @ (4, 4) = { type = integer }
    display ipv6.fraghdr = %layer
    display ipv6.fraghdr.nxt = nextheader
    display ipv6.fraghdr.offset = offset
    display ipv6.fraghdr.more = more
    display ipv6.fraghdr.ident = identification
}

mapper ah = {
    spec = "RFC 4302"
    size = '(length + 2) * 4'
    nextlayer = '%string(-nextheader)'
    summary = "spi {spi} seq {sequence}"
    field -nextheader @ (0, 1) = { type = list(ipprotocols)  default = udp }
    field -length @ (1, 1) = { type = integer  default = 1 }
    field -spi @ (4, 4) = { type = integer }
    field -sequence @ (8, 4) = { type = integer }
    field -icv @ (12, rest) = { type = bytes }
    display ah = %layer
    display ah.length = length
    display ah.spi = spi
    display ah.sequence = sequence
    display ah.icv = icv
}

internal mapper ipv6option = {
    field -type @ (0, 1) = { type = list { 0 "pad1"  1 "padn"  5 "routeralert"  0xc2 "jumbo" } }
    field -length @ (1, 1) = { type = integer  if = 'type' }
    field -data @ (2, 'length') = { type = bytes  if = 'type' }
    field -home @ (2, 16) = {
        type = address(ipv6)  if = 'type == 0xc9 && length == 16'
        help = "A mobile node's home address, which stands for the source: RFC 6275"
    }
}
