weak mapper quic = {
    spec = "RFC 9000 and RFC 9369, without what is encrypted"
    default = "\xc0\0\0\0\1\0\0\0\0"
    # Only version negotiation may lack the fixed bit.
    predecode = 'fixed || long && version == 0 ? 0 : -1'
    # A datagram may hold several packets with long headers.
    message = '%present(length) ? %end(length) + length : %available'
    summary = "short" when '!long', "type {type} version {version}", "to {dest}", "from {src}"
    field -long @ (0, 0.1) = { type = integer }
    field -fixed @ (0.1, 0.1) = { type = integer }
    field -spin @ (0.2, 0.1) = { type = integer  if = '!long' }
    field -type @ (0.2, 0.2) = {
        type = integer  if = 'long'
        help = "Initial, 0-RTT, Handshake or Retry, counted from 0; in version 2, from 1"
    }
    field -version @ (1, 4) = { type = integer  if = 'long' }
    field -destlength @ (next, 1) = { type = integer  if = 'long' }
    field -dest @ (next, 'destlength') = { type = bytes  if = 'long' }
    field -srclength @ (next, 1) = { type = integer  if = 'long' }
    field -src @ (next, 'srclength') = { type = bytes  if = 'long' }
    field -tokenlength @ (next, auto) = {
        type = integer  varint = quic  if = 'version && type == (version == 0x6b3343cf)'
    }
    field -token @ (next, 'tokenlength') = { type = bytes  if = '%present(tokenlength)' }
    field -length @ (next, auto) = {
        type = length('%payload')  varint = quic  if = 'version && type != (version == 0x6b3343cf ? 0 : 3)'
    }
    field -versions @ (next, rest) = { type = integer  array = 4  if = 'long && version == 0' }
    display quic = %layer
    display quic.header_form = long
    display quic.long.packet_type = type when 'version && version != 0x6b3343cf'
    display quic.version = version
    display quic.dcil = destlength
    display quic.scil = srclength
    display quic.scid = src
    display quic.token_length = tokenlength
    display quic.token = token
    display quic.length = length
    display quic.supported_version = versions
}

attach quic to udp when 'srcport == 443 || destport == 443'
