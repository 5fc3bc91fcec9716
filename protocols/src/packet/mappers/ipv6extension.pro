# The first fields of most IPv6 extension headers.
spec = "RFC 8200"
size = '(length + 1) * 8'
nextlayer = '%string(-nextheader)'
field -nextheader @ (0, 1) = { type = list(ipprotocols)  default = udp }
field -length @ (1, 1) = { type = integer  help = "In units of 8 bytes, without the first" }
