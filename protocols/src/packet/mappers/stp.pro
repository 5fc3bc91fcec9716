weak mapper stp = {
    spec = "The spanning tree protocols of IEEE 802.1D"
    summary = "{type}", "root {root.address} cost {cost}", "from {bridge.address}"
    field -protocol @ (0, 2) = { type = integer }
    field -version @ (2, 1) = { type = integer }
    field -type @ (3, 1) = { type = list { 0 "configuration"  2 "rapid"  0x80 "change" } }
    field -flags @ (4, 1) = {
        type = flags { 128 "changeack"  64 "agreement"  32 "forwarding"  16 "learning"  2 "proposal"  1 "changed" }
        if = 'type != change'
    }
    field -root @ (5, 8) = { type = mapper(stpbridge)  if = 'type != change' }
    field -cost @ (13, 4) = { type = integer  if = 'type != change' }
    field -bridge @ (17, 8) = { type = mapper(stpbridge)  if = 'type != change' }
    field -port @ (25, 2) = { type = integer  if = 'type != change' }
    field -age @ (27, 2) = { type = integer  if = 'type != change'  help = "In 256ths of a second, as are the next three" }
    field -maxage @ (29, 2) = { type = integer  if = 'type != change'  default = 0x1400 }
    field -hellotime @ (31, 2) = { type = integer  if = 'type != change'  default = 0x200 }
    field -delay @ (33, 2) = { type = integer  if = 'type != change'  default = 0xf00 }
    field -oldlength @ (35, 1) = { type = integer  if = 'type == rapid' }
    display stp = %layer
    display stp.protocol = protocol
    display stp.version = version
    display stp.type = type
    display stp.flags = flags
    display stp.flags.tc = flags.changed
    display stp.flags.agreement = flags.agreement when 'type == rapid'
    display stp.flags.forwarding = flags.forwarding when 'type == rapid'
    display stp.flags.learning = flags.learning when 'type == rapid'
    display stp.flags.proposal = flags.proposal when 'type == rapid'
    display stp.root.prio = 'root.priority << 12' when 'type != change'
    display stp.root.ext = root.extension
    display stp.root.hw = root.address
    display stp.root.cost = cost
    display stp.bridge.prio = 'bridge.priority << 12' when 'type != change'
    display stp.bridge.ext = bridge.extension
    display stp.bridge.hw = bridge.address
    display stp.port = port
}

internal mapper stpbridge = {
    field -priority @ (0, 0.4) = { type = integer  help = "In units of 4096" }
    field -extension @ (0.4, 0.12) = { type = integer }
    field -address @ (2, 6) = { type = address(ethernet) }
}

attach stp to llc when 'dsap == 0x42'
# Cisco's spanning tree for each VLAN.
attach stp to snap when 'oui == 0xc && type == 0x10b'
