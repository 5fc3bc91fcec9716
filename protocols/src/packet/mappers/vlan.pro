mapper vlan = {
    spec = "IEEE 802.1Q"
    #include tag.pro
    alias vlan.id = id
    alias vlan.priority = priority
}

mapper qinq = {
    spec = "IEEE 802.1ad"
    #include tag.pro
}
