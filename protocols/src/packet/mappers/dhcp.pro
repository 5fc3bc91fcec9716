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
    display dhcp = %layer
    display dhcp.hw.type = hardware
    display dhcp.hw.len = hardwarelength
    display dhcp.hops = hops
    # Some clients send the seconds in the wrong byte order.
    display dhcp.secs = 'seconds & 255 ? seconds : seconds >> 8'
    display dhcp.flags = flags
    display dhcp.flags.bc = flags.broadcast
    display dhcp.hw.mac_addr = clienthardware when 'hardwarelength == 6'
    display dhcp.server = servername
    display dhcp.file = file
    display dhcp.cookie = cookie as ip when '%present(options)'
}

internal mapper dhcpoption = {
    field -code @ (0, 1) = {
        type = list { 0 "pad"  1 "netmask"  3 "router"  6 "dns"  12 "hostname"  50 "address"
                      51 "leasetime"  53 "messagetype"  54 "server"  55 "parameters"  255 "end" }
    }
    field -length @ (1, 1) = { type = integer  if = 'code && code != 255' }
    field -data @ (2, 'length') = { type = bytes  if = '%present(length)' }
    display dhcp.option.type = 'code == end ? 0 : code' when 'code'
    display dhcp.option.length = length
    display dhcp.option.value = data
    display dhcp.option.end = code when 'code == end'
    display dhcp.option.subnet_mask = data as ip when 'code == netmask'
    display dhcp.option.router = data as ip when 'code == router'
    display dhcp.option.domain_name_server = data as ip when 'code == dns'
    display dhcp.option.hostname = data as text when 'code == hostname'
    display dhcp.option.domain_name = data as text when 'code == 15'
    display dhcp.option.broadcast_address = data as ip when 'code == 28'
    display dhcp.option.ntp_server = data as ip when 'code == 42'
    display dhcp.option.requested_ip_address = data as ip when 'code == address'
    display dhcp.option.ip_address_lease_time = data as integer when 'code == leasetime'
    display dhcp.option.dhcp = data as integer when 'code == messagetype'
    display dhcp.option.dhcp_server_id = data as ip when 'code == server'
    display dhcp.option.message = data as text when 'code == 56'
    display dhcp.option.dhcp_max_message_size = data as integer when 'code == 57'
    display dhcp.option.renewal_time_value = data as integer when 'code == 58'
    display dhcp.option.rebinding_time_value = data as integer when 'code == 59'
    display dhcp.option.vendor_class_id = data as text when 'code == 60'
    overlay dhcpparameters on data when 'code == parameters'
    overlay dhcpclient on data when 'code == 61 && length == 7 && %byte(2) == 1'
}

internal mapper dhcpparameters = {
    field -codes @ (0, rest) = { type = integer  array = 1 }
    display dhcp.option.request_list_item = codes
}

internal mapper dhcpclient = {
    field -hardware @ (0, 1) = { type = integer }
    field -address @ (1, 6) = { type = address(ethernet) }
    display dhcp.hw.type = hardware
    display dhcp.hw.mac_addr = address
}

attach dhcp to udp when 'srcport == 67 || destport == 67'
