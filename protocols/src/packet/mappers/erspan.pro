mapper erspan = {
    spec = "Mirrored traffic in GRE, types I to III"
    # Type I has no header, and GRE then has no sequence number.
    size = '%present(version) ? version == 2 ? 12 + 8 * (%byte(11) & 1) : 8 : 0'
    nextlayer = '"ethernet"'
    summary = "session {session}"
    field -version @ (0, 0.4) = {
        type = integer  default = 1  if = '%parent(flags) & 0x200 || %parent(protocol) != 0x88be'
    }
    field -vlan @ (0.4, 0.12) = { type = integer  if = '%present(version)' }
    field -session @ (2.6, 0.10) = { type = integer  if = '%present(version)' }
    display erspan = %layer
    display erspan.version = version
    display erspan.vlan = vlan
    display erspan.spanid = session
}

attach erspan to gre when 'protocol == 0x22eb'
