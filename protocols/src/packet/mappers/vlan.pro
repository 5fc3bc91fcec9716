mapper vlan = {
    spec = "IEEE 802.1Q"
    #include tag.pro
    alias vlan.id = id
    alias vlan.priority = priority
    display vlan = %layer
    display vlan.dei = dei
    display vlan.etype = type when 'type > 1500'
    display vlan.len = length
}

mapper qinq = {
    spec = "IEEE 802.1ad"
    #include tag.pro
    display ieee8021ad = %layer
    display ieee8021ad.id = id
    display ieee8021ad.priority = priority
}
