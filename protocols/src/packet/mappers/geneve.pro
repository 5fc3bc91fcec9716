mapper geneve = {
    spec = "RFC 8926"
    size = '8 + optionslength * 4'
    nextlayer = '%string(-protocol)'
    summary = "{vni}"
    field -version @ (0, 0.2) = { type = integer }
    field -optionslength @ (0.2, 0.6) = { type = integer  help = "In words of 4 bytes" }
    field -flags @ (1, 0.2) = { type = flags { 2 "control"  1 "critical" } }
    field -protocol @ (2, 2) = { type = list(ethertypes)  default = ethernet }
    field -vni @ (4, 3) = { type = integer }
    field -options @ (8, rest) = { type = bytes }
    alias geneve.vni = vni
    display geneve = %layer
    display geneve.version = version
    display geneve.flags = '%byte(1)'
    display geneve.flags.critical = flags.critical
    display geneve.options = options
    display geneve.proto_type = protocol
}

attach geneve to udp when 'destport == 6081'
