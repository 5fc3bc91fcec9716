mapper llc = {
    spec = "IEEE 802.2"
    nextlayer = 'dsap == 0xaa && ssap == 0xaa ? "snap" : dsap == 6 ? "ip" : ""'
    summary = last "{ssap} > {dsap}"
    field -dsap @ (0, 1) = { type = integer  default = 0xaa }
    field -ssap @ (1, 1) = { type = integer  default = 0xaa }
    field -control @ (2, 1) = { type = integer  default = 3 }
    field -sequence @ (3, 1) = { type = integer  if = '(control & 3) != 3' }
    display llc = %layer
    display llc.dsap = dsap
    display llc.ssap = ssap
    display llc.control = 'control | sequence << 8'
}

mapper snap = {
    spec = "RFC 1042"
    size = 5
    nextlayer = 'oui == 0 || oui == 0xf8 ? %string(-type) : ""'
    summary = last "oui {oui} type {type}"
    field -oui @ (0, 3) = { type = integer  help = "Whose number the type is; 0 is Ethernet's" }
    field -type @ (3, 2) = { type = list(ethertypes)  default = ip }
    display llc.oui = oui
    display llc.type = type when 'oui == 0 || oui == 0xf8'
}
