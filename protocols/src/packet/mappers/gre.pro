mapper gre = {
    spec = "RFC 2784, RFC 2890, RFC 2637"
    nextlayer = '!flags.routing ? %string(-protocol) : ""'
    summary = "key {key}", "seq {sequence}"
    field -flags @ (0, 0.13) = {
        type = flags { 0x1000 "checksum"  0x800 "routing"  0x400 "key"  0x200 "sequence"  0x10 "ack" }
    }
    field -version @ (1.5, 0.3) = { type = integer }
    field -protocol @ (2, 2) = { type = list(ethertypes)  default = ip }
    field -checksum @ (next, 2) = { type = checksum(icmp)  if = 'flags.checksum || flags.routing' }
    field -offset @ (next, 2) = { type = integer  if = '%present(checksum)' }
    field -key @ (next, 4) = { type = integer  if = 'flags.key' }
    field -sequence @ (next, 4) = { type = integer  if = 'flags.sequence' }
    field -ack @ (next, 4) = { type = integer  if = 'flags.ack && version == 1' }
    alias gre.proto = protocol
    display gre = %layer
    display gre.flags.checksum = flags.checksum
    display gre.flags.routing = flags.routing
    display gre.flags.key = flags.key
    display gre.flags.ack = flags.ack when 'version == 1'
    display gre.checksum = checksum
    display gre.offset = offset
    display gre.key = key when 'version == 0'
    display gre.sequence_number = sequence
}
