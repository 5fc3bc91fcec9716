mapper vntag = {
    spec = "The virtual network tag that came before IEEE 802.1BR"
    size = 6
    nextlayer = '%string(-type)'
    summary = "{src} > {dest}"
    field -flags @ (0, 0.2) = { type = flags { 2 "frombridge"  1 "list" } }
    field -dest @ (0.2, 0.14) = { type = integer }
    field -looped @ (2, 0.1) = { type = integer }
    field -version @ (2.2, 0.2) = { type = integer }
    field -src @ (2.4, 0.12) = { type = integer }
    field -type @ (4, 2) = { type = list(ethertypes)  default = ip }
    display vntag = %layer
    display vntag.looped = looped
    display vntag.version = version
    display vntag.src = src
}
