weak mapper ssh = {
    spec = "RFC 4253, up to where encryption starts"
    default = "SSH-2.0-gass\r\n"
    # A packet in the clear is short, fills blocks of 8 bytes, and belongs to the transport layer.
    predecode = '%starts("SSH-") || %byte(0) == 0 && %byte(1) == 0 && (%byte(3) & 7) == 4 && %byte(4) >= 4
        && %byte(5) && %byte(5) < 50 ? 0 : -1'
    message = '%starts("SSH-") ? %find("\n") + 1 : 4 + length'
    summary = "{version}", "{type}"
    field -length @ (0, 4) = { type = length('%available - 4')  if = '!%starts("SSH-")' }
    field -paddinglength @ (4, 1) = { type = integer  if = '%present(length)' }
    field -type @ (5, 1) = {
        type = list { 1 "disconnect"  2 "ignore"  20 "kexinit"  21 "newkeys" }  if = '%present(length)'
    }
    field -cookie @ (6, 16) = { type = bytes  if = 'type == kexinit' }
    field -kex @ (next, auto) = { type = mapper(sshnames)  if = 'type == kexinit' }
    field -hostkey @ (next, auto) = { type = mapper(sshnames)  if = 'type == kexinit' }
    field -clientciphers @ (next, auto) = { type = mapper(sshnames)  if = 'type == kexinit' }
    field -serverciphers @ (next, auto) = { type = mapper(sshnames)  if = 'type == kexinit' }
    field -clientmacs @ (next, auto) = { type = mapper(sshnames)  if = 'type == kexinit' }
    field -servermacs @ (next, auto) = { type = mapper(sshnames)  if = 'type == kexinit' }
    field -clientcompression @ (next, auto) = { type = mapper(sshnames)  if = 'type == kexinit' }
    field -servercompression @ (next, auto) = { type = mapper(sshnames)  if = 'type == kexinit' }
    field -version @ (0, auto) = { type = string("\r\n")  if = '!%present(length)' }
    display ssh = %layer
    display ssh.protocol = version
    display ssh.packet_length = length
    display ssh.padding_length = paddinglength
    display ssh.message_code = type
    display ssh.cookie = cookie
    display ssh.kex_algorithms = kex.names
    display ssh.server_host_key_algorithms = hostkey.names
    display ssh.encryption_algorithms_client_to_server = clientciphers.names
    display ssh.encryption_algorithms_server_to_client = serverciphers.names
    display ssh.mac_algorithms_client_to_server = clientmacs.names
    display ssh.mac_algorithms_server_to_client = servermacs.names
    display ssh.compression_algorithms_client_to_server = clientcompression.names
    display ssh.compression_algorithms_server_to_client = servercompression.names
}

internal mapper sshnames = {
    field -length @ (0, 4) = { type = integer }
    field -names @ (4, 'length') = { type = string(fixed) }
}

attach ssh to tcp when 'srcport == 22 || destport == 22'
