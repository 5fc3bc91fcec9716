mapper tls = {
    spec = "RFC 8446"
    predecode = '%available >= 5 && %byte(0) >= 20 && %byte(0) <= 24 && %byte(1) == 3 ? 0 : -1'
    # A record may continue in later segments.
    size = '5 + length > %available ? %available : 5 + length'
    message = '5 + length'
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
    display tls = %layer
    display tls.record = '1'
    display tls.record.version = version
    display tls.record.length = length
    display tls.change_cipher_spec = '1' when 'type == changecipherspec'
    display tls.alert_message = '1' when 'type == alert'
    display tls.alert_message.level = '%byte(5)' when 'type == alert && length == 2'
    display tls.alert_message.desc = '%byte(6)' when 'type == alert && length == 2'
    display tls.app_data = fragment when 'type == data'
    display tls.handshake = '1' when 'type == handshake'
    # An encrypted message gives nothing, because its length does not fit the record.
    overlay tlsmessages on hello
    overlay tlsmessages on fragment when 'type == handshake'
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

internal mapper tlsmessages = { field -messages @ (0, rest) = { type = mapper(tlsmessage)  array = auto } }

internal mapper tlsmessage = {
    field -type @ (0, 1) = { type = list { 1 "clienthello"  2 "serverhello"  11 "certificate" } }
    field -length @ (1, 3) = { type = integer }
    field -body @ (4, 'length') = { type = bytes }
    # The first encrypted record often starts with a nonce of zeros.
    display tls.handshake.type = type when 'type'
    display tls.handshake.length = length when 'type'
    overlay tlshellofields on body when 'type == clienthello || type == serverhello'
    overlay tlscertificates on body when 'type == certificate'
}

internal mapper tlshellofields = {
    field -version @ (0, 2) = { type = integer }
    field -random @ (2, 32) = { type = bytes }
    field -sessionlength @ (34, 1) = { type = integer }
    field -session @ (next, 'sessionlength') = { type = bytes }
    field -suiteslength @ (next, 2) = { type = integer  if = '%parent(type) == 1' }
    field -suites @ (next, '%present(suiteslength) ? suiteslength : 2') = { type = integer  array = 2 }
    field -methodslength @ (next, 1) = { type = integer  if = '%present(suiteslength)' }
    field -methods @ (next, '%present(methodslength) ? methodslength : 1') = { type = integer  array = 1 }
    field -extensionslength @ (next, 2) = { type = integer  if = '%end(methods) < %available' }
    field -extensions @ (next, 'extensionslength') = { type = mapper(tlsextensionfields)  array = auto }
    display tls.handshake.version = version
    display tls.handshake.random = random
    display tls.handshake.session_id_length = sessionlength
    display tls.handshake.session_id = session
    display tls.handshake.cipher_suites_length = suiteslength
    display tls.handshake.ciphersuite = suites
    display tls.handshake.comp_method = methods
    display tls.handshake.extensions_length = extensionslength
}

internal mapper tlsextensionfields = {
    size = '4 + length'
    field -type @ (0, 2) = {
        type = list { 0 "servername"  16 "alpn"  43 "versions" }
    }
    field -length @ (2, 2) = { type = integer }
    field -names @ (6, rest) = { type = mapper(tlsname)  array = auto  if = 'type == servername && length' }
    field -groups @ (6, rest) = { type = integer  array = 2  if = 'type == 10' }
    field -protocols @ (6, rest) = { type = mapper(tlsprotocol)  array = auto  if = 'type == alpn' }
    # A client's list has a byte of length before it.
    field -offered @ ('4 + length % 2', rest) = { type = integer  array = 2  if = 'type == versions' }
    display tls.handshake.extension.type = type
    display tls.handshake.extension.len = length
    display tls.handshake.extensions_server_name = names.name
    display tls.handshake.extensions_supported_group = groups
    display tls.handshake.extensions_alpn_str = protocols.name
    display tls.handshake.extensions.supported_version = offered
}

internal mapper tlsprotocol = {
    field -length @ (0, 1) = { type = integer }
    field -name @ (1, 'length') = { type = string(fixed) }
}

internal mapper tlscertificates = {
    field -certificates @ (3, rest) = { type = mapper(tlscertificate)  array = auto }
    display tls.handshake.certificate_length = certificates.length
    display tls.handshake.certificate = certificates.der
}

internal mapper tlscertificate = {
    field -length @ (0, 3) = { type = integer }
    field -der @ (3, 'length') = { type = bytes }
}

attach tls to tcp when '%payload'
