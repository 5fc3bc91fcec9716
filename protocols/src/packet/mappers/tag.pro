# What the two kinds of VLAN tag have in common.
size = 4
extent = 'type <= 1500 ? 4 + type : %available'
nextlayer = '%string(-type)', 'type <= 1500 ? "llc" : ""'
summary = "{id}"
field -priority @ (0, 0.3) = { type = integer }
field -dei @ (0.3, 0.1) = { type = integer  help = "Whether it may be dropped first" }
field -id @ (0.4, 0.12) = { type = integer  default = 1 }
field -type @ (2, 2) = { type = list(ethertypes)  default = ip }
field -length @ (2, 2) = { type = length  if = 'type <= 1500' }
