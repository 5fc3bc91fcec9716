mapper tcp = {
    spec = "RFC 9293"
    require = 'headerlength >= 5'
    size = 'headerlength * 4'
    # A message may continue in the next segment.
    partial = '1'
    summary = "{srcport} > {destport}", "[{flags}]", "seq {sequence}", "ack {acknowledgement}" when 'flags.ack',
        "win {window}", "len {len}"
    field -srcport @ (0, 2) = { type = integer }
    field -destport @ (2, 2) = { type = integer }
    field -sequence @ (4, 4) = { type = integer }
    field -acknowledgement @ (8, 4) = { type = integer }
    field -headerlength @ (12, 0.4) = { type = integer  default = 5  help = "In words of 4 bytes" }
    field -flags @ (12.4, 0.12) = {
        type = flags { 0x80 "cwr"  0x40 "ece"  0x20 "urg"  0x10 "ack"
                       0x08 "psh"  0x04 "rst"  0x02 "syn"  0x01 "fin" }
    }
    field -window @ (14, 2) = { type = integer  default = 65535 }
    field -checksum @ (16, 2) = { type = checksum(tcp) }
    field -urgent @ (18, 2) = { type = integer }
    field -options @ (20, rest) = { type = mapper(tcpoption)  array = auto  until = 'kind == 0' }
    field -len @ (0, 0) = { type = computed('%payload + %uncaptured')  help = "The bytes of data" }
    alias tcp.dstport = destport
    alias tcp.seq_raw = sequence
    alias tcp.ack_raw = acknowledgement
    alias tcp.options.mss_val = options.mss
    alias tcp.srcport = srcport
    alias tcp.port = srcport
    alias tcp.port = destport
    alias tcp.len = len
    alias tcp.flags = flags
    alias tcp.flags.syn = flags.syn
    alias tcp.flags.ack = flags.ack
    alias tcp.flags.fin = flags.fin
    alias tcp.flags.reset = flags.rst
    alias tcp.flags.push = flags.psh
    alias tcp.window_size_value = window
    alias tcp.checksum = checksum
    display tcp = %layer
    display tcp.hdr_len = 'headerlength * 4'
    display tcp.flags.res = 'flags >> 9 != 0'
    display tcp.flags.ae = 'flags >> 8 & 1'
    display tcp.flags.cwr = flags.cwr
    display tcp.flags.ece = flags.ece
    display tcp.flags.urg = flags.urg
    display tcp.urgent_pointer = urgent
    display tcp.options = options when 'headerlength > 5'
    display tcp.payload = %payload
    overlay tcpoptionkinds on options
}

internal mapper tcpoption = {
    field -kind @ (0, 1) = {
        type = list { 0 "end"  1 "nop"  2 "mss"  3 "windowscale"  4 "sackpermitted"  5 "sack"
                      8 "timestamps"  30 "multipath"  34 "fastopen" }
    }
    field -length @ (1, 1) = { type = integer  if = 'kind > 1' }
    field -mss @ (2, 2) = { type = integer  if = 'kind == 2 && length == 4' }
    field -shift @ (2, 1) = { type = integer  if = 'kind == 3 && length == 3' }
    field -values @ (2, 'length - 2') = {
        type = integer  array = 4  if = '(kind == 5 || kind == 8) && length % 4 == 2'
        help = "The edges of SACK blocks, or a timestamp and its echo"
    }
    field -data @ (2, 'length - 2') = {
        type = bytes  if = 'kind > 1 && !%present(mss) && !%present(shift) && !%present(values)'
    }
    display tcp.options.mss = %layer as bytes when 'kind == 2'
    display tcp.options.wscale = %layer as bytes when 'kind == windowscale'
    display tcp.options.wscale.shift = shift
    display tcp.options.wscale.multiplier = '1 << (shift > 14 ? 14 : shift)' when '%present(shift)'
    display tcp.options.sack_perm = %layer as bytes when 'kind == sackpermitted'
    display tcp.options.sack = %layer as bytes when 'kind == sack'
    display tcp.options.sack.count = 'length / 8' when 'kind == sack'
    display tcp.options.timestamp = %layer as bytes when 'kind == timestamps'
    display tcp.options.timestamp.tsval = values(0) when 'kind == timestamps'
    display tcp.options.timestamp.tsecr = values(1) when 'kind == timestamps'
}

# Wireshark goes on after the end of the list.
internal mapper tcpoptionkinds = {
    field -options @ (0, rest) = { type = mapper(tcpoptionkind)  array = auto }
}

internal mapper tcpoptionkind = {
    size = 'kind > 1 ? length : 1'
    field -kind @ (0, 1) = { type = integer }
    field -length @ (1, 1) = { type = integer  if = 'kind > 1' }
    display tcp.option_kind = kind
    display tcp.option_len = length
}
