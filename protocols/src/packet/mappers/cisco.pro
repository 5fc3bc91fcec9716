mapper chdlc = {
    spec = "Cisco's HDLC, RFC 1547"
    size = 4
    nextlayer = '%string(-type)'
    summary = last "type {type}"
    field -address @ (0, 1) = { type = integer  default = 0x0f }
    field -control @ (1, 1) = { type = integer }
    field -type @ (2, 2) = { type = list(ethertypes)  default = ip }
    display chdlc = %layer
    display chdlc.address = address
    display chdlc.control = control
    display chdlc.protocol = type
}

mapper ciscometadata = {
    spec = "A security group tag"
    size = 8
    nextlayer = '%string(-type)'
    summary = "group {group}"
    # The type comes first in GRE, and last elsewhere.
    field -type @ ('%parent(protocol) == 0x8909 ? 0 : 6', 2) = { type = list(ethertypes)  default = ip }
    field -version @ ('%field(type) ? 0 : 2', 1) = { type = integer  default = 1 }
    field -length @ (next, 1) = { type = integer  default = 1 }
    field -options @ (next, 2) = { type = integer  default = 1 }
    field -group @ (next, 2) = { type = integer }
    display cmd = %layer
    display cmd.sgt = group
}
