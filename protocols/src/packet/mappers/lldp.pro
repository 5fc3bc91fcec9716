weak mapper lldp = {
    spec = "IEEE 802.1AB"
    summary = "{items.mac}", "{items.text}"
    field -items @ (0, rest) = { type = mapper(lldpitem)  array = auto  until = 'type == end' }
    display lldp = %layer
}

internal mapper lldpitem = {
    size = '2 + length'
    field -type @ (0, 0.7) = {
        type = list { 0 "end"  1 "chassis"  2 "port"  3 "lifetime"  4 "portdescription"  5 "name"
                      6 "description"  7 "capabilities"  8 "management"  127 "organization" }
    }
    field -length @ (0.7, 0.9) = { type = integer }
    field -subtype @ (2, 1) = { type = integer  if = 'type == chassis || type == port' }
    field -mac @ (3, 6) = { type = address(ethernet)  if = 'length == 7 && subtype == (type == port ? 3 : 4)' }
    field -ttl @ (2, 2) = { type = integer  if = 'type == lifetime'  help = "In seconds" }
    field -text @ (next, rest) = {
        type = string(fixed)
        if = 'type >= portdescription && type <= description || type == port && (subtype < 3 || subtype > 4)'
    }
    field -data @ (next, rest) = { type = bytes  if = '!%present(mac) && !%present(ttl) && !%present(text)' }
    display lldp.tlv.type = type
    display lldp.tlv.len = length
    display lldp.chassis.subtype = subtype when 'type == chassis'
    display lldp.chassis.id.mac = mac when 'type == chassis'
    display lldp.port.subtype = subtype when 'type == port'
    display lldp.port.id.mac = mac when 'type == port'
    display lldp.port.id = text when 'type == port'
    display lldp.time_to_live = ttl
    display lldp.port.desc = text when 'type == portdescription'
    display lldp.tlv.system.name = text when 'type == name'
    display lldp.tlv.system.desc = text when 'type == description'
}
