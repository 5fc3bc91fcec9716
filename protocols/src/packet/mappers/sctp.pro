weak mapper sctp = {
    spec = "RFC 9260"
    summary = "{srcport} > {destport}", "{chunks.type}"
    field -srcport @ (0, 2) = { type = integer }
    field -destport @ (2, 2) = { type = integer }
    field -tag @ (4, 4) = { type = integer }
    field -checksum @ (8, 4) = { type = checksum(crc32c)  over = (0, rest)  endianess = little }
    field -chunks @ (12, rest) = { type = mapper(sctpchunk)  array = auto }
    display sctp = %layer
    display sctp.srcport = srcport
    display sctp.dstport = destport
    display sctp.port = srcport
    display sctp.port = destport
    display sctp.verification_tag = tag
    display sctp.checksum = checksum as integer
}

internal mapper sctpchunk = {
    field -type @ (0, 1) = {
        type = list { 0 "data"  1 "init"  2 "initack"  3 "sack"  4 "heartbeat"  5 "heartbeatack"  6 "abort"
                      7 "shutdown"  8 "shutdownack"  9 "error"  10 "cookie"  11 "cookieack"
                      14 "shutdowncomplete" }
    }
    field -flags @ (1, 1) = { type = integer }
    field -length @ (2, 2) = { type = integer }
    field -tsn @ (4, 4) = { type = integer  if = 'type == data || type == sack' }
    field -stream @ (next, 2) = { type = integer  if = 'type == data' }
    field -sequence @ (next, 2) = { type = integer  if = 'type == data' }
    field -protocol @ (next, 4) = { type = integer  if = 'type == data' }
    field -value @ (next, 'length - (type == data ? 16 : type == sack ? 8 : 4)') = { type = bytes }
    field -padding @ (next, '%end(value) < %available ? -length & 3 : 0') = { type = none }
    display sctp.chunk_type = type
    display sctp.chunk_flags = flags
    display sctp.chunk_length = length
    display sctp.data_tsn_raw = tsn when 'type == data'
    display sctp.sack_cumulative_tsn_ack_raw = tsn when 'type == sack'
    display sctp.data_sid = stream
    display sctp.data_ssn = sequence
    display sctp.data_payload_proto_id = protocol
}
