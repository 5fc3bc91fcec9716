mapper ip = {
    spec = "RFC 791"
    require = 'version == 4'
    require = 'headerlength >= 5'
    size = 'headerlength * 4'
    # With TCP segmentation offload, the length is 0.
    extent = 'length ? length : %available'
    partial = 'flags.mf'
    nextlayer = 'fragoffset == 0 ? %string(-protocol) : ""'
    pseudosource = -src
    pseudodest = -options.final, -dest
    summary = "{src} > {dest}", "fragment {identification} offset {fragoffset}" when 'flags.mf || fragoffset',
        "protocol {protocol}" when 'fragoffset || protocol != 1 && protocol != 6 && protocol != 17'
    field -version @ (0, 0.4) = { type = integer  default = 4 }
    field -headerlength @ (0.4, 0.4) = { type = integer  default = 5  help = "In words of 4 bytes" }
    field -tos @ (1, 1) = { type = mapper(iptos) }
    field -length @ (2, 2) = { type = length('%available > 0xffff ? 0 : %available') }
    field -identification @ (4, 2) = { type = integer }
    field -flags @ (6, 0.3) = {
        type = flags { 4 "res" "reserved bit clear" "reserved bit set"
                       2 "df" "may fragment" "don't fragment"
                       1 "mf" "last fragment" "more fragments" }
    }
    field -fragoffset @ (6.3, 0.13) = { type = integer  help = "In units of 8 bytes" }
    field -ttl @ (8, 1) = { type = integer  default = 64 }
    field -protocol @ (9, 1) = { type = list(ipprotocols)  default = udp }
    field -checksum @ (10, 2) = { type = checksum(ip) }
    field -src @ (12, 4) = { type = address(ip)  default = 127.0.0.1 }
    field -dest @ (16, 4) = { type = address(ip)  default = 127.0.0.1 }
    field -options @ (20, rest) = { type = mapper(ipoption)  array = auto  until = 'kind == 0' }
    alias ip.src = src
    alias ip.dst = dest
    alias ip.addr = src
    alias ip.addr = dest
    alias ip.proto = protocol
    alias ip.ttl = ttl
    alias ip.id = identification
    alias ip.len = length
    alias ip.frag_offset = fragoffset
    alias ip.checksum = checksum
    display ip = %layer
    display ip.version = version
    display ip.hdr_len = 'headerlength * 4'
    display ip.dsfield = '%byte(1)'
    display ip.dsfield.dscp = '%byte(1) >> 2'
    display ip.dsfield.ecn = '%byte(1) & 3'
    display ip.len = 'length ? length : %available'
    display ip.flags = flags
    display ip.flags.rb = flags.res
    display ip.flags.df = flags.df
    display ip.flags.mf = flags.mf
    display ip.src_host = src as text
    display ip.dst_host = dest as text
    display ip.host = src as text
    display ip.host = dest as text
}

internal mapper iptos = {
    field -precedence @ (0, 0.3) = {
        type = list { 0 "routine"  1 "priority"  2 "immediate"  3 "flash"
                      4 "override"  5 "critical"  6 "internetwork"  7 "network" }
    }
    field -flags @ (0.3, 0.5) = {
        type = flags { 16 "delay"  8 "throughput"  4 "reliability"  2 "res1"  1 "res2" }
    }
}

internal mapper ipoption = {
    field -kind @ (0, 1) = {
        type = list { 0 "end"  1 "nop"  7 "recordroute"  68 "timestamp"  130 "security"
                      131 "looseroute"  137 "strictroute"  148 "routeralert" }
    }
    field -length @ (1, 1) = { type = integer  if = 'kind > 1' }
    field -data @ (2, 'length - 2') = { type = bytes  if = 'kind > 1' }
    field -final @ ('length - 4', 4) = {
        type = address(ip)  if = '(kind == 131 || kind == 137) && length >= 7 && %byte(2) <= length'
        help = "Where a packet that is routed by its source is bound in the end"
    }
    display ip.opt.type = kind
    display ip.opt.len = length
}
