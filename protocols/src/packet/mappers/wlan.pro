weak mapper radiotap = {
    spec = "The radio's header before an 802.11 frame"
    default = "\0\0\x08\0\0\0\0\0"
    endianess = little
    require = 'version == 0 && length >= 8'
    size = 'length'
    nextlayer = '"wlan"'
    summary = "{frequency} MHz", "{signal} dBm"
    field -version @ (0, 1) = { type = integer }
    field -length @ (2, 2) = { type = integer }
    field -bitmaps @ (4, auto) = { type = mapper(radiotappresent)  array = auto  until = '!has.more' }
    # Each field is aligned to its own size.
    field -time @ ('%end(bitmaps) + 7 & ~7', 8) = { type = integer  if = 'bitmaps(0).has.time' }
    field -flags @ (next, 1) = {
        type = flags { 0x02 "shortpreamble"  0x10 "fcs"  0x20 "padded"  0x40 "badfcs" }  if = 'bitmaps(0).has.flags'
    }
    field -rate @ (next, 1) = { type = integer  if = 'bitmaps(0).has.rate'  help = "In units of 500 kbit/s" }
    field -unaligned @ (next, 0) = { type = none }
    field -frequency @ ('%end(unaligned) + 1 & ~1', 2) = { type = integer  if = 'bitmaps(0).has.channel' }
    field -channel @ (next, 2) = { type = integer  if = '%present(frequency)'  help = "The channel's flags" }
    field -hopping @ (next, 2) = { type = integer  if = 'bitmaps(0).has.hopping' }
    field -signal @ (next, 1) = { type = signed  if = 'bitmaps(0).has.signal' }
    field -noise @ (next, 1) = { type = signed  if = 'bitmaps(0).has.noise' }
    display radiotap = %layer
    display radiotap.version = version
    display radiotap.length = length
    display radiotap.mactime = time
    display radiotap.flags = flags
    display radiotap.flags.fcs = flags.fcs
    display radiotap.flags.badfcs = flags.badfcs
    display radiotap.channel.freq = frequency
    display radiotap.dbm_antsignal = signal
    display radiotap.dbm_antnoise = noise
}

internal mapper radiotappresent = {
    field -has @ (0, 4) = {
        type = flags { 1 "time"  2 "flags"  4 "rate"  8 "channel"  16 "hopping"  32 "signal"  64 "noise"
                       0x80000000 "more" }
        endianess = little
    }
}

weak mapper wlan = {
    spec = "IEEE 802.11"
    endianess = little
    trailer = crc32
    # Not a null frame, an encrypted one, a later fragment or an aggregate.
    nextlayer = 'type == data && !(subtype & 4) && !flags.protected && !(sequence & 15) && !(qos & 128) ? "llc" : ""'
    summary = last "{type} subtype {subtype}", "{transmitter} >", "{receiver}", "ssid {elements.ssid}"
    field -subtype @ (0, 0.4) = { type = integer }
    field -type @ (0.4, 0.2) = { type = list { 0 "management"  1 "control"  2 "data" }  default = data }
    field -version @ (0.6, 0.2) = { type = integer }
    field -flags @ (1, 1) = {
        type = flags { 1 "tods"  2 "fromds"  4 "fragments"  8 "retry"  16 "power"  32 "more"  64 "protected"
                       128 "order" }
    }
    field -duration @ (2, 2) = { type = integer }
    field -receiver @ (4, 6) = { type = address(ethernet) }
    # CTS and ACK frames have none.
    field -transmitter @ (10, 6) = { type = address(ethernet)  if = 'type != control || subtype >> 1 != 6' }
    field -third @ (next, 6) = { type = address(ethernet)  if = 'type != control' }
    field -sequence @ (next, 2) = {
        type = integer  if = 'type != control'  help = "The low four bits number the fragment"
    }
    field -fourth @ (next, 6) = { type = address(ethernet)  if = 'type == data && flags.tods && flags.fromds' }
    field -qos @ (next, 2) = { type = integer  if = 'type == data && subtype & 8' }
    field -ht @ (next, 4) = { type = integer  if = 'flags.order && (%present(qos) || type == management)' }
    field -unaligned @ (next, 0) = { type = none }
    field -padding @ (next, '-%end(unaligned) & 3') = { type = none  if = 'type == data && %parent(flags) & 0x20' }
    # Association and its response, the same for reassociation, a probe and its response, and a beacon.
    field -fixed @ (next, 'subtype == 0 ? 4 : subtype == 2 ? 10 : subtype < 4 ? 6 : subtype == 4 ? 0 : 12') = {
        type = bytes  if = 'type == management && !flags.protected && (subtype <= 5 || subtype == 8)'
    }
    field -elements @ (next, '%available - %end(fixed) - (%parent(flags) & 0x10 ? 4 : 0)') = {
        type = mapper(wlanelement)  array = auto  if = '%present(fixed)'
    }
    display wlan = %layer
    display wlan.fc.type = type
    display wlan.fc.subtype = subtype
    display wlan.fc.type_subtype = 'type << 4 | subtype'
    display wlan.flags = flags
    display wlan.fc.ds = 'flags & 3'
    display wlan.fc.tods = flags.tods
    display wlan.fc.fromds = flags.fromds
    display wlan.fc.retry = flags.retry
    display wlan.fc.protected = flags.protected
    display wlan.duration = duration
    display wlan.ra = receiver
    display wlan.ta = transmitter
    display wlan.da = receiver when 'type != control && !flags.tods'
    display wlan.da = third when 'flags.tods'
    display wlan.sa = transmitter when 'type != control && !flags.fromds'
    display wlan.sa = third when 'flags.fromds && !flags.tods'
    display wlan.sa = fourth
    display wlan.bssid = third when '!flags.tods && !flags.fromds'
    display wlan.bssid = receiver when 'type == data && flags.tods && !flags.fromds'
    display wlan.bssid = transmitter when 'type == data && flags.fromds && !flags.tods'
    display wlan.seq = 'sequence >> 4' when 'type != control'
    display wlan.frag = 'sequence & 15' when 'type != control'
    display wlan.qos = qos
}

internal mapper wlanelement = {
    field -id @ (0, 1) = { type = integer }
    field -length @ (1, 1) = { type = integer }
    field -ssid @ (2, 'length') = { type = string(fixed)  if = 'id == 0' }
    field -data @ (2, 'length') = { type = bytes  if = 'id' }
    display wlan.tag.number = id
    display wlan.ssid = ssid as bytes
}
