list slldirections = { 0 "host"  1 "broadcast"  2 "multicast"  3 "otherhost"  4 "outgoing" }

mapper sll = {
    spec = "Linux cooked capture"
    size = 16
    nextlayer = '%string(-protocol)', 'protocol == 4 ? "llc" : ""'
    summary = last "{direction} protocol {protocol}"
    field -direction @ (0, 2) = { type = list(slldirections) }
    field -hardware @ (2, 2) = { type = integer  default = 1 }
    field -addresslength @ (4, 2) = { type = integer  default = 6 }
    field -address @ (6, 8) = { type = bytes }
    field -protocol @ (14, 2) = { type = list(ethertypes)  default = ip }
    display sll = %layer
    display sll.pkttype = direction
    display sll.hatype = hardware
    display sll.halen = addresslength
    display sll.etype = protocol when 'protocol > 1536'
}

mapper sll2 = {
    spec = "Linux cooked capture, version 2"
    size = 20
    nextlayer = '%string(-protocol)', 'protocol == 4 ? "llc" : ""'
    summary = last "{direction} protocol {protocol}"
    field -protocol @ (0, 2) = { type = list(ethertypes)  default = ip }
    field -interface @ (4, 4) = { type = integer }
    field -hardware @ (8, 2) = { type = integer  default = 1 }
    field -direction @ (10, 1) = { type = list(slldirections) }
    field -addresslength @ (11, 1) = { type = integer  default = 6 }
    field -address @ (12, 8) = { type = bytes }
    display sll = %layer
    display sll.pkttype = direction
    display sll.hatype = hardware
    display sll.halen = addresslength
    display sll.etype = protocol when 'protocol > 1536'
    display sll.ifindex = interface
}
