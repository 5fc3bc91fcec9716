mapper vxlan = {
    spec = "RFC 7348"
    size = 8
    nextlayer = '"ethernet"'
    summary = "{vni}"
    field -flags @ (0, 1) = { type = flags { 8 "vni" "no identifier" "an identifier" }  default = +vni }
    field -vni @ (4, 3) = { type = integer }
    alias vxlan.vni = vni
    display vxlan = %layer
    display vxlan.flags = '%byte(0) << 8 | %byte(1)'
}

attach vxlan to udp when 'destport == 4789 || srcport == 4789'
