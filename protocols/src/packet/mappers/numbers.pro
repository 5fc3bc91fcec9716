# Numbers that several protocols share. A keyword that is a mapper's name leads to that mapper.
list ethertypes = {
    0x0800 "ip" "IPv4"
    0x0806 "arp" "Address Resolution Protocol"
    0x6558 "ethernet" "Transparent Ethernet bridging"
    0x8035 "rarp" "Reverse ARP"
    0x8100 "vlan" "802.1Q tag"
    0x86dd "ipv6" "IPv6"
    0x880b "ppp" "Point-to-Point Protocol"
    0x8847 "mpls" "MPLS"
    0x8864 "pppoe" "PPPoE session"
    0x88a8 "qinq" "802.1ad service tag"
    0x88cc "lldp" "Link Layer Discovery Protocol"
}

list ipprotocols = {
    0 "ipv6hopbyhop" "IPv6 hop-by-hop options"
    1 "icmp" "Internet Control Message Protocol"
    2 "igmp" "Internet Group Management Protocol"
    4 "ip" "IPv4 in IP"
    6 "tcp" "Transmission Control Protocol"
    17 "udp" "User Datagram Protocol"
    41 "ipv6" "IPv6 in IP"
    43 "ipv6routing" "IPv6 routing header"
    44 "ipv6fragment" "IPv6 fragment header"
    47 "gre" "Generic Routing Encapsulation"
    50 "esp" "Encapsulating Security Payload"
    51 "ah" "Authentication Header"
    58 "icmpv6" "ICMP for IPv6"
    59 "none" "No next header"
    60 "ipv6destination" "IPv6 destination options"
    132 "sctp" "Stream Control Transmission Protocol"
    137 "mpls" "MPLS in IP"
}
