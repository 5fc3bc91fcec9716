mapper udp = {
    spec = "RFC 768"
    size = 8
    extent = 'length ? length : %available'
    summary = "{srcport} > {destport}", "len {len}"
    field -srcport @ (0, 2) = { type = integer }
    field -destport @ (2, 2) = { type = integer }
    field -length @ (4, 2) = { type = length('%available > 0xffff ? 0 : %available') }
    field -checksum @ (6, 2) = { type = checksum(udp) }
    field -len @ (0, 0) = { type = computed('%payload + %missing')  help = "The bytes of data" }
    alias udp.dstport = destport
    alias udp.srcport = srcport
    alias udp.port = srcport
    alias udp.port = destport
    alias udp.length = length
    alias udp.checksum = checksum
    display udp = %layer
    display udp.payload = %payload
}
