weak mapper teredo = {
    spec = "RFC 4380"
    predecode = '%byte(0) == 0 && %byte(1) <= 1 || %byte(0) >> 4 == 6 ? 0 : -1'
    nextlayer = '"ipv6"'
    summary = last "without a packet"
    field -authentication @ (0, '13 + %byte(2) + %byte(3)') = { type = bytes  if = '%starts("\0\1")' }
    field -origin @ (next, 8) = {
        type = bytes  if = '%end(authentication) < %available && %byte(%end(authentication)) == 0'
    }
    display teredo = %layer
}

attach teredo to udp when 'srcport == 3544 || destport == 3544'
