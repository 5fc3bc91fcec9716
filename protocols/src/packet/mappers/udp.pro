mapper udp = {
    spec = "RFC 768"
    size = 8
    extent = 'length ? length : %available'
    field -srcport @ (0, 2) = { type = integer }
    field -destport @ (2, 2) = { type = integer }
    field -length @ (4, 2) = { type = length('%available > 0xffff ? 0 : %available') }
    field -checksum @ (6, 2) = { type = checksum(udp) }
    alias udp.dstport = destport
}
