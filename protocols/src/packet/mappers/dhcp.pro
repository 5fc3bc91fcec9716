mapper dhcp = {
    spec = "RFC 2131, RFC 2132"
    summary = "{op} id {id} for {clienthardware}", "address {your}" when 'op == 2'
    field -op @ (0, 1) = { type = list { 1 "request"  2 "reply" }  default = request }
    field -hardware @ (1, 1) = { type = integer  default = 1 }
    field -hardwarelength @ (2, 1) = { type = integer  default = 6 }
    field -hops @ (3, 1) = { type = integer }
    field -id @ (4, 4) = { type = integer }
    field -seconds @ (8, 2) = { type = integer }
    field -flags @ (10, 2) = { type = flags { 0x8000 "broadcast" } }
    field -client @ (12, 4) = { type = address(ip) }
    field -your @ (16, 4) = { type = address(ip) }
    field -server @ (20, 4) = { type = address(ip) }
    field -relay @ (24, 4) = { type = address(ip) }
    field -clienthardware @ (28, 6) = { type = address(ethernet) }
    field -servername @ (44, 64) = { type = string(fixed) }
    field -file @ (108, 128) = { type = string(fixed) }
    field -cookie @ (236, 4) = { type = integer  default = 0x63825363 }
    field -options @ (240, rest) = {
        type = mapper(dhcpoption)  array = auto  until = 'code == 255'  if = 'cookie == 0x63825363'
        default = ff
    }
    alias dhcp.ip.your = your
    alias dhcp.id = id
    alias dhcp.type = op
    alias dhcp.ip.client = client
    alias dhcp.ip.server = server
    alias dhcp.ip.relay = relay
}

internal mapper dhcpoption = {
    field -code @ (0, 1) = {
        type = list { 0 "pad"  1 "netmask"  3 "router"  6 "dns"  12 "hostname"  50 "address"
                      51 "leasetime"  53 "messagetype"  54 "server"  55 "parameters"  255 "end" }
    }
    field -length @ (1, 1) = { type = integer  if = 'code && code != 255' }
    field -data @ (2, 'length') = { type = bytes  if = '%present(length)' }
}

attach dhcp to udp when 'srcport == 67 || destport == 67'
