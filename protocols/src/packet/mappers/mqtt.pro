weak mapper mqtt = {
    spec = "MQTT 3.1.1, and of MQTT 5 the header and CONNECT"
    default = "\xc0\0"
    predecode = '(type == publish ? qos < 3
        : type == pubrel || type == subscribe || type == unsubscribe ? qos == 1 && !retain
        : type && !duplicate && !qos && !retain) ? 0 : -1'
    message = '%end(length) + length'
    summary = "{type}", "id {id}", "{client}", "{topic}", "{filters.topic}"
    field -type @ (0, 0.4) = {
        type = list { 1 "connect"  2 "connack"  3 "publish"  4 "puback"  5 "pubrec"  6 "pubrel"  7 "pubcomp"
                      8 "subscribe"  9 "suback"  10 "unsubscribe"  11 "unsuback"  12 "pingreq"
                      13 "pingresp"  14 "disconnect"  15 "auth" }
    }
    field -duplicate @ (0.4, 0.1) = { type = integer }
    field -qos @ (0.5, 0.2) = { type = integer  help = "It must be 1 in pubrel, subscribe and unsubscribe" }
    field -retain @ (0.7, 0.1) = { type = integer }
    field -length @ (1, auto) = { type = length('%available - %end(length)')  varint = leb128 }

    field -protocollength @ (next, 2) = { type = integer  if = 'type == connect' }
    field -protocol @ (next, 'protocollength') = { type = string(fixed)  if = 'type == connect' }
    field -level @ (next, 1) = { type = integer  if = 'type == connect' }
    field -flags @ (next, 1) = {
        type = flags { 128 "user"  64 "password"  32 "willretain"  4 "will"  2 "clean" }  if = 'type == connect'
    }
    field -keepalive @ (next, 2) = { type = integer  if = 'type == connect' }
    field -optionslength @ (next, auto) = { type = integer  varint = leb128  if = 'level == 5' }
    field -options @ (next, 'optionslength') = { type = bytes  if = 'level == 5'  help = "The properties" }
    field -clientlength @ (next, 2) = { type = integer  if = 'type == connect' }
    field -client @ (next, 'clientlength') = { type = string(fixed)  if = 'type == connect' }
    field -will @ (next, auto) = { type = mapper(mqttwill)  if = 'flags.will' }
    field -userlength @ (next, 2) = { type = integer  if = 'flags.user' }
    field -user @ (next, 'userlength') = { type = string(fixed)  if = 'flags.user' }
    field -passwordlength @ (next, 2) = { type = integer  if = 'flags.password' }
    field -password @ (next, 'passwordlength') = { type = string(fixed)  if = 'flags.password' }

    field -session @ (next, 1) = { type = flags { 1 "present" }  if = 'type == connack' }
    field -code @ (next, 1) = { type = integer  if = 'type == connack' }
    field -topiclength @ (next, 2) = { type = integer  if = 'type == publish' }
    field -topic @ (next, 'topiclength') = { type = string(fixed)  if = 'type == publish' }
    field -id @ (next, 2) = { type = integer  if = 'type == publish ? qos : type >= puback && type <= unsuback' }
    field -payload @ (next, rest) = { type = bytes  if = 'type == publish' }
    field -filters @ (next, rest) = {
        type = mapper(mqttfilter)  array = auto  if = 'type == subscribe || type == unsubscribe'
    }
    field -granted @ (next, rest) = { type = integer  array = 1  if = 'type == suback' }
    display mqtt = %layer
    display mqtt.hdrflags = '%byte(0)'
    display mqtt.msgtype = type
    display mqtt.qos = qos when 'type == publish'
    display mqtt.retain = retain when 'type == publish'
    display mqtt.len = length
    display mqtt.protoname = protocol
    display mqtt.ver = level
    display mqtt.conflags = flags
    display mqtt.kalive = keepalive
    display mqtt.clientid = client
    display mqtt.username = user
    display mqtt.passwd = password
    display mqtt.conack.val = code
    display mqtt.msgid = id
    display mqtt.topic = topic
    display mqtt.topic = filters.topic
    display mqtt.msg = payload
}

internal mapper mqttwill = {
    field -optionslength @ (0, auto) = { type = integer  varint = leb128  if = '%parent(level) == 5' }
    field -options @ (next, 'optionslength') = { type = bytes  if = '%present(optionslength)' }
    field -topiclength @ (next, 2) = { type = integer }
    field -topic @ (next, 'topiclength') = { type = string(fixed) }
    field -payloadlength @ (next, 2) = { type = integer }
    field -payload @ (next, 'payloadlength') = { type = bytes }
}

internal mapper mqttfilter = {
    field -topiclength @ (0, 2) = { type = integer }
    field -topic @ (2, 'topiclength') = { type = string(fixed) }
    field -qos @ (next, 1) = { type = integer  if = '%parent(type) == 8' }
}

attach mqtt to tcp when 'srcport == 1883 || destport == 1883'
