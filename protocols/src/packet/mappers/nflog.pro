weak mapper nflog = {
    spec = "A packet that Linux's netfilter logged"
    default = "\2\0\0\0\4\0\x09\0"
    extent = '%size + length - 4'
    nextlayer = 'family == 2 ? "ip" : family == 10 ? "ipv6" : family == 3 ? "arp" : ""'
    summary = "group {group}", "{attributes.prefix}"
    field -family @ (0, 1) = { type = integer }
    field -version @ (1, 1) = { type = integer }
    field -group @ (2, 2) = { type = integer }
    field -attributes @ (4, auto) = {
        type = mapper(nflogattribute)  array = auto  until = 'type == payload'
    }
    field -length @ ('%end(attributes) - 4', 2) = {
        type = length('%payload + 4')  endianess = '%byte(7) == 0'
        help = "That of the last attribute, which holds the packet"
    }
    display nflog = %layer
    display nflog.family = family
    display nflog.version = version
    display nflog.res_id = group
}

internal mapper nflogattribute = {
    size = 'type == payload ? 4 : length + 3 & ~3'
    # The length and the type are in the byte order of the capturing host.
    endianess = '%byte(3) == 0'
    field -length @ (0, 2) = { type = integer }
    field -type @ (2, 2) = {
        type = list { 1 "header"  2 "mark"  3 "time"  4 "input"  5 "output"  8 "address"  9 "payload"  10 "text"
                      11 "uid"  14 "gid" }
    }
    field -prefix @ (4, 'length - 4') = { type = string(fixed)  if = 'type == text' }
    field -data @ (4, 'length - 4') = { type = bytes  if = 'type != text && type != payload' }
    display nflog.tlv_type = type
    display nflog.prefix = prefix
    display nflog.ifindex_indev = data as integer when 'type == input'
    display nflog.ifindex_outdev = data as integer when 'type == output'
    display nflog.uid = data as integer when 'type == uid'
    display nflog.gid = data as integer when 'type == gid'
}
