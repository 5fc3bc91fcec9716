mapper icmp = {
    spec = "RFC 792"
    size = 8
    # An error quotes the start of the packet that caused it.
    partial = '1'
    nextlayer = 'type >= 3 && type <= 5 || type == 11 || type == 12 ? "ip" : ""'
    summary = "{type}", "code {code}" when 'code', "id {id} seq {sequence}", "mtu {mtu}", "to {gateway}"
    field -type @ (0, 1) = {
        type = list { 0 "echoreply"  3 "unreachable"  4 "quench"  5 "redirect"  8 "echo"
                      9 "routeradvertisement"  10 "routersolicitation"
                      11 "timeexceeded"  12 "parameterproblem"  13 "timestamp"  14 "timestampreply" }
        default = echo
    }
    field -code @ (1, 1) = { type = integer }
    field -checksum @ (2, 2) = { type = checksum(icmp) }
    field -id @ (4, 2) = { type = integer  if = 'type == 0 || type == 8 || type >= 13 && type <= 18' }
    field -sequence @ (6, 2) = { type = integer  if = '%present(id)' }
    field -gateway @ (4, 4) = { type = address(ip)  if = 'type == 5' }
    field -mtu @ (6, 2) = { type = integer  if = 'type == 3 && code == 4' }
    alias icmp.type = type
    alias icmp.code = code
    alias icmp.ident = id
    alias icmp.seq = sequence
    display icmp = %layer
    display icmp.checksum = checksum
    display icmp.ident_le = '%byte(5) << 8 | %byte(4)' when '%present(id)'
    display icmp.seq_le = '%byte(7) << 8 | %byte(6)' when '%present(id)'
    display icmp.redir_gw = gateway
    display icmp.mtu = mtu
}
