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
    field -len @ (0, 0) = { type = computed('%payload + %missing')  help = "The bytes of data" }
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
}
