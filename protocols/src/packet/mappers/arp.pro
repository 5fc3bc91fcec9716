mapper arp = {
    spec = "RFC 826"
    summary = "who has {dest}? tell {src}" when 'opcode == 1', "{src} is at {srchardware}" when 'opcode == 2',
        "opcode {opcode}" when 'opcode > 2 || !%present(src)'
    field -hardware @ (0, 2) = { type = integer  default = 1 }
    field -protocol @ (2, 2) = { type = list(ethertypes)  default = ip }
    field -hardwarelength @ (4, 1) = { type = integer  default = 6 }
    field -protocollength @ (5, 1) = { type = integer  default = 4 }
    field -opcode @ (6, 2) = { type = list { 1 "request"  2 "reply" }  default = request }
    field -srchardware @ (8, 6) = {
        type = address(ethernet)  if = 'hardwarelength == 6 && protocollength == 4'
    }
    field -src @ (14, 4) = { type = address(ip)  if = '%present(srchardware)' }
    field -desthardware @ (18, 6) = { type = address(ethernet)  if = '%present(srchardware)' }
    field -dest @ (24, 4) = { type = address(ip)  if = '%present(srchardware)' }
    field -addresses @ (8, '2 * (hardwarelength + protocollength)') = {
        type = bytes  if = '!%present(srchardware)'
    }
    alias arp.src.proto_ipv4 = src
    alias arp.dst.proto_ipv4 = dest
    alias arp.opcode = opcode
    alias arp.src.hw_mac = srchardware
    alias arp.dst.hw_mac = desthardware
    display arp = %layer
    display arp.hw.type = hardware
    display arp.proto.type = protocol
    display arp.hw.size = hardwarelength
    display arp.proto.size = protocollength
}

attach arp to ethernet when 'type == 0x8035'
attach arp to sll when 'protocol == 0x8035'
attach arp to sll2 when 'protocol == 0x8035'
