mapper vlan = {
    spec = "IEEE 802.1Q"
    #include tag.pro
}

mapper qinq = {
    spec = "IEEE 802.1ad"
    #include tag.pro
}
