mapper loopback = {
    spec = "BSD loopback"
    size = 4
    # The address family is in the byte order of the capturing host.
    endianess = '%byte(0) != 0'
    nextlayer = 'family == 2 ? "ip" : family == 24 || family == 28 || family == 30 ? "ipv6" : ""',
        # Some captures have an Ethernet type in the second half.
        '%byte(2) == 8 && %byte(3) == 0 ? "ip" : %byte(2) == 0x86 && %byte(3) == 0xdd ? "ipv6" : ""'
    summary = last "family {family}"
    field -family @ (0, 4) = { type = integer  default = 2 }
    display null = %layer
    display null.family = family when 'family < 256'
}
