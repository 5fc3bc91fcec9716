mapper ppp = {
    spec = "RFC 1661, RFC 1662"
    default = "\x00\x21"
    nextlayer = '%string(-protocol)'
    summary = last "{protocol}"
    field -address @ (0, 1) = { type = integer  if = '%starts("\xff\x03")' }
    field -control @ (next, 1) = { type = integer  if = '%present(address)' }
    # Protocol field compression: if the first byte is odd, the field has only that byte.
    field -protocol @ (next, '%byte(%end(control)) & 1 ? 1 : 2') = {
        type = list { 0x21 "ip"  0x57 "ipv6"  0x281 "mpls"  0x8021 "ipcp"  0xc021 "lcp" }
    }
    display ppp = %layer
    display ppp.address = address
    display ppp.control = control
    display ppp.protocol = protocol
}

mapper pppoe = {
    spec = "RFC 2516"
    size = 6
    nextlayer = '"ppp"'
    summary = "session {session}"
    field -version @ (0, 0.4) = { type = integer  default = 1 }
    field -type @ (0.4, 0.4) = { type = integer  default = 1 }
    field -code @ (1, 1) = { type = integer }
    field -session @ (2, 2) = { type = integer }
    field -length @ (4, 2) = { type = length }
    display pppoes = %layer
    display pppoe.version = version
    display pppoe.type = type
    display pppoe.code = code
    display pppoe.session_id = session
    display pppoe.payload_length = length
}
