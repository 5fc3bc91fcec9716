mapper ntp = {
    spec = "RFC 5905"
    size = 48
    # Control messages have another layout.
    predecode = '(%byte(0) & 7) < 6 ? 0 : -1'
    summary = "v{version} {mode} stratum {stratum}"
    field -leap @ (0, 0.2) = { type = integer }
    field -version @ (0.2, 0.3) = { type = integer  default = 4 }
    field -mode @ (0.5, 0.3) = {
        type = list { 1 "active"  2 "passive"  3 "client"  4 "server"  5 "broadcast" }  default = client
    }
    field -stratum @ (1, 1) = { type = integer }
    field -poll @ (2, 1) = { type = signed }
    field -precision @ (3, 1) = { type = signed }
    field -rootdelay @ (4, 4) = { type = integer }
    field -rootdispersion @ (8, 4) = { type = integer }
    field -referenceid @ (12, 4) = { type = bytes }
    field -reference @ (16, 8) = { type = integer }
    field -origin @ (24, 8) = { type = integer }
    field -receive @ (32, 8) = { type = integer }
    field -transmit @ (40, 8) = { type = integer }
    alias ntp.stratum = stratum
}

attach ntp to udp when 'srcport == 123 || destport == 123'
