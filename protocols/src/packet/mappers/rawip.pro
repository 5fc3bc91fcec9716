mapper rawip = {
    spec = "IPv4 or IPv6, with nothing before it"
    size = 0
    nextlayer = '%byte(0) >> 4 == 6 ? "ipv6" : "ip"'
    summary = last "without a packet"
    display raw = %layer
}
