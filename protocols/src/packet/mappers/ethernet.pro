mapper ethernet = {
    spec = "IEEE 802.3"
    size = 14
    extent = 'type <= 1500 ? 14 + type : %available'
    nextlayer = '%string(-type)', 'type <= 1500 ? "llc" : type == 0x9100 ? "vlan" : ""'
    trailer = crc32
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
    display eth = %layer
    display eth.len = length
    display eth.dst.lg = '%byte(0) >> 1 & 1'
    display eth.dst.ig = '%byte(0) & 1'
    display eth.src.lg = '%byte(6) >> 1 & 1'
    display eth.src.ig = '%byte(6) & 1'
    display eth.lg = '%byte(0) >> 1 & 1'
    display eth.lg = '%byte(6) >> 1 & 1'
    display eth.ig = '%byte(0) & 1'
    display eth.ig = '%byte(6) & 1'
}
