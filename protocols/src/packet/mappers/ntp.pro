mapper ntp = {
    spec = "RFC 5905"
    # Control and private messages have other layouts.
    size = 'mode < control ? 48 : mode == control ? 12 : 8'
    summary = "v{version} {mode}", "stratum {stratum}"
    field -leap @ (0, 0.2) = { type = integer }
    field -version @ (0.2, 0.3) = { type = integer  default = 4 }
    field -mode @ (0.5, 0.3) = {
        type = list { 1 "active"  2 "passive"  3 "client"  4 "server"  5 "broadcast"  6 "control"  7 "private" }
        default = client
    }
    field -stratum @ (1, 1) = { type = integer  if = 'mode < control' }
    field -poll @ (2, 1) = { type = signed  if = 'mode < control' }
    field -precision @ (3, 1) = { type = signed  if = 'mode < control' }
    field -rootdelay @ (4, 4) = { type = integer  if = 'mode < control' }
    field -rootdispersion @ (8, 4) = { type = integer  if = 'mode < control' }
    field -referenceid @ (12, 4) = { type = bytes  if = 'mode < control' }
    field -reference @ (16, 8) = { type = integer  if = 'mode < control' }
    field -origin @ (24, 8) = { type = integer  if = 'mode < control' }
    field -receive @ (32, 8) = { type = integer  if = 'mode < control' }
    field -transmit @ (40, 8) = { type = integer  if = 'mode < control' }
    alias ntp.stratum = stratum
    display ntp = %layer
    display ntp.flags = '%byte(0)'
    display ntp.flags.li = leap when 'mode != private'
    display ntp.flags.vn = version
    display ntp.flags.mode = mode
    display ntp.ppoll = poll as integer
    display ntp.precision = precision as integer
    display ntp.rootdelay = rootdelay
    display ntp.rootdispersion = rootdispersion
    display ntp.refid = referenceid
    display ntp.reftime = reference as ntptime
    display ntp.org = origin as ntptime
    display ntp.rec = receive as ntptime
    display ntp.xmt = transmit as ntptime
    display ntp.ctrl.flags2.opcode = '%byte(1) & 31' when 'mode == control'
    display ntp.priv.reqcode = '%byte(3)' when 'mode == private'
}

attach ntp to udp when 'srcport == 123 || destport == 123'
