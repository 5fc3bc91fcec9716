mapper ethernet = {
    spec = "IEEE 802.3"
    size = 14
    extent = 'type <= 1500 ? 14 + type : %available'
    nextlayer = '%string(-type)', 'type <= 1500 ? "llc" : type == 0x9100 ? "vlan" : ""'
    summary = last "{src} > {dest} type {type}"
    field -dest @ (0, 6) = { type = address(ethernet)  default = ff:ff:ff:ff:ff:ff }
    field -src @ (6, 6) = { type = address(ethernet) }
    field -type @ (12, 2) = {
        type = list(ethertypes)  default = ip
        help = "What follows or, up to 1500, its length"
    }
    field -length @ (12, 2) = { type = length  if = 'type <= 1500' }
    alias eth.dst = dest
    alias eth.src = src
    alias eth.type = type when 'type > 1500'
    alias eth.addr = dest
    alias eth.addr = src
}
