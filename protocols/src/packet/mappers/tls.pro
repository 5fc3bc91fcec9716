mapper tls = {
    spec = "RFC 8446"
    predecode = '%available >= 5 && %byte(0) >= 20 && %byte(0) <= 24 && %byte(1) == 3 ? 0 : -1'
    # A record may continue in later segments.
    size = '5 + length > %available ? %available : 5 + length'
    nextlayer = '"tls"'
    summary = "{type} len {length}", "hello to {hello.extensions.names.name}"
    field -type @ (0, 1) = {
        type = list { 20 "changecipherspec"  21 "alert"  22 "handshake"  23 "data"  24 "heartbeat" }
        default = data
    }
    field -version @ (1, 2) = { type = integer  default = 0x0303 }
    field -length @ (3, 2) = { type = integer }
    field -hello @ (5, rest) = {
        type = mapper(tlshello)
        if = 'type == 22 && length > 42 && %available > 47 && %byte(5) == 1 && %byte(9) == 3'
    }
    field -fragment @ (5, rest) = { type = bytes  if = '!%present(hello)' }
    alias tls.handshake.extensions_server_name = hello.extensions.names.name
}

internal mapper tlshello = {
    size = '4 + length'
    field -length @ (1, 3) = { type = integer }
    field -version @ (4, 2) = { type = integer }
    field -random @ (6, 32) = { type = bytes }
    field -sessionlength @ (38, 1) = { type = integer }
    field -session @ (next, 'sessionlength') = { type = bytes }
    field -suiteslength @ (next, 2) = { type = integer }
    field -suites @ (next, 'suiteslength') = { type = integer  array = 2 }
    field -compressionlength @ (next, 1) = { type = integer }
    field -compression @ (next, 'compressionlength') = { type = bytes }
    field -extensionslength @ (next, 2) = { type = integer  if = '%end(compression) < 4 + length' }
    field -extensions @ (next, 'extensionslength') = { type = mapper(tlsextension)  array = auto }
}

internal mapper tlsextension = {
    size = '4 + length'
    field -type @ (0, 2) = { type = list { 0 "servername"  16 "alpn"  43 "versions"  51 "keyshare" } }
    field -length @ (2, 2) = { type = integer }
    field -nameslength @ (4, 2) = { type = integer  if = 'type == 0 && length' }
    field -names @ (6, 'nameslength') = { type = mapper(tlsname)  array = auto  if = 'nameslength' }
    field -data @ (4, rest) = { type = bytes  if = 'type' }
}

internal mapper tlsname = {
    field -type @ (0, 1) = { type = integer }
    field -length @ (1, 2) = { type = integer }
    field -name @ (3, 'length') = { type = string(fixed) }
}

attach tls to tcp when '%payload'
