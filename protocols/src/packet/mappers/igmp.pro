mapper igmp = {
    spec = "RFC 2236, RFC 3376"
    summary = "{type}", "{group}", "{records.group}"
    field -type @ (0, 1) = {
        type = list { 0x11 "query"  0x12 "report1"  0x16 "report2"  0x17 "leave"  0x22 "report3" }
        default = query
    }
    field -maxresponse @ (1, 1) = { type = integer }
    field -checksum @ (2, 2) = { type = checksum(icmp) }
    field -group @ (4, 4) = { type = address(ip)  if = 'type != 0x22' }
    field -recordcount @ (6, 2) = { type = integer  if = 'type == 0x22' }
    field -records @ (8, auto) = {
        type = mapper(igmprecord)  array = auto  count = 'recordcount'  if = 'type == 0x22'
    }
    display igmp = %layer
    display igmp.type = type
    display igmp.checksum = checksum
    display igmp.maddr = group
    display igmp.maddr = records.group
}

internal mapper igmprecord = {
    field -type @ (0, 1) = { type = integer }
    field -auxiliarylength @ (1, 1) = { type = integer }
    field -sourcecount @ (2, 2) = { type = integer }
    field -group @ (4, 4) = { type = address(ip) }
    field -sources @ (8, 'sourcecount * 4') = { type = address(ip)  array = 4 }
    field -auxiliary @ (next, 'auxiliarylength * 4') = { type = bytes }
}
