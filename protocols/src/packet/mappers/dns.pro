list dnstypes = {
    1 "a"  2 "ns"  5 "cname"  6 "soa"  12 "ptr"  15 "mx"  16 "txt"  28 "aaaa"  33 "srv"  41 "opt"
    65 "https"  255 "any"
}

mapper dns = {
    spec = "RFC 1035"
    # One question, for the address of the root.
    default = "\0\0\1\0\0\1\0\0\0\0\0\0\0\0\1\0\1"
    summary = "{opcode} {id}" when '!response', "response {id}" when 'response', "{rcode}" when 'rcode',
        "{questions.type} {questions.name}", "is {answers.target}", "at {answers.a}", "at {answers.aaaa}"
    field -id @ (0, 2) = { type = integer }
    field -response @ (2, 0.1) = { type = integer }
    field -opcode @ (2.1, 0.4) = { type = list { 0 "query"  2 "status"  4 "notify"  5 "update" } }
    field -flags @ (2.5, 0.7) = { type = flags { 64 "aa"  32 "tc"  16 "rd"  8 "ra"  2 "ad"  1 "cd" } }
    field -rcode @ (3.4, 0.4) = { type = list { 0 "noerror"  2 "servfail"  3 "nxdomain"  5 "refused" } }
    field -questioncount @ (4, 2) = { type = integer }
    field -answercount @ (6, 2) = { type = integer }
    field -authoritycount @ (8, 2) = { type = integer }
    field -additionalcount @ (10, 2) = { type = integer }
    field -questions @ (12, auto) = { type = mapper(dnsquestion)  array = auto  count = 'questioncount' }
    field -answers @ (next, auto) = { type = mapper(dnsrecord)  array = auto  count = 'answercount' }
    field -authorities @ (next, auto) = { type = mapper(dnsrecord)  array = auto  count = 'authoritycount' }
    field -additionals @ (next, auto) = { type = mapper(dnsrecord)  array = auto  count = 'additionalcount' }
    alias dns.qry.name = questions.name
    alias dns.a = answers.a
    alias dns.a = authorities.a
    alias dns.a = additionals.a
    alias dns.aaaa = answers.aaaa
    alias dns.aaaa = authorities.aaaa
    alias dns.aaaa = additionals.aaaa
    alias dns.cname = answers.target when 'type == 5'
    alias dns.cname = authorities.target when 'type == 5'
    alias dns.cname = additionals.target when 'type == 5'
    alias dns.qry.type = questions.type
    alias dns.id = id
    alias dns.flags.response = response
    alias dns.flags.rcode = rcode when 'response'
    alias dns.count.queries = questioncount when 'opcode != 5'
    alias dns.count.answers = answercount when 'opcode != 5'
    display dns = %layer when '%parent(srcport) != 5353 && %parent(destport) != 5353
        && %parent(srcport) != 5355 && %parent(destport) != 5355'
    display mdns = %layer when '%parent(srcport) == 5353 || %parent(destport) == 5353'
    display llmnr = %layer when '%parent(srcport) == 5355 || %parent(destport) == 5355'
    display dns.flags = '%byte(2) << 8 | %byte(3)'
    display dns.flags.opcode = opcode
    display dns.flags.authoritative = flags.aa when 'response'
    display dns.flags.truncated = flags.tc
    display dns.flags.recdesired = flags.rd when '%parent(srcport) != 5355 && %parent(destport) != 5355'
    display dns.flags.recavail = flags.ra when 'response'
    display dns.flags.z = 'flags >> 2 & 1' when '%parent(srcport) != 5355 && %parent(destport) != 5355'
    display dns.flags.authenticated = flags.ad when 'response || flags.ad'
    display dns.flags.checkdisable = flags.cd when '%parent(srcport) != 5355 && %parent(destport) != 5355'
    display dns.count.auth_rr = authoritycount when 'opcode != update'
    display dns.count.add_rr = additionalcount
}

mapper dnstcp = {
    spec = "RFC 7766"
    # A segment may start anywhere in a message, so what follows must look like a header: a known
    # opcode, few records, no error in a query, and one question or, but in a standard query, none.
    predecode = 'length >= 12 && (%available == 2 || (%byte(4) >> 3 & 15) <= 6 && %byte(12) == 0
        && (%byte(4) & 128 || (%byte(5) & 15) == 0 && %byte(8) == 0)
        && %byte(6) == 0 && (%byte(7) == 1 || %byte(7) == 0 && %byte(4) & 0xf8)) ? 0 : -1'
    size = 2
    message = '2 + length'
    nextlayer = '"dns"'
    summary = last "length {length}"
    field -length @ (0, 2) = { type = length }
    display dns.length = length
}

internal mapper dnsquestion = {
    field -name @ (0, auto) = { type = string(dns) }
    field -type @ (next, 2) = { type = list(dnstypes) }
    field -class @ (next, 2) = { type = integer }
    # Multicast DNS uses the top bit as a flag.
    display dns.qry.class = 'class & 0x7fff'
}

internal mapper dnsrecord = {
    size = '%end(length) + length'
    field -name @ (0, auto) = { type = string(dns) }
    field -type @ (next, 2) = { type = list(dnstypes) }
    field -class @ (next, 2) = { type = integer }
    field -ttl @ (next, 4) = { type = integer }
    field -length @ (next, 2) = { type = integer }
    field -a @ (next, 4) = { type = address(ip)  if = 'type == 1 && length == 4' }
    field -aaaa @ (next, 16) = { type = address(ipv6)  if = 'type == 28 && length == 16' }
    field -preference @ (next, 2) = { type = integer  if = '(type == 15 || type == 33) && length' }
    field -weight @ (next, 2) = { type = integer  if = 'type == 33 && length' }
    field -port @ (next, 2) = { type = integer  if = 'type == 33 && length' }
    field -target @ (next, auto) = {
        type = string(dns)
        if = '%present(preference) || length && (type == 2 || type == 5 || type == 6 || type == 12)'
    }
    field -mailbox @ (next, auto) = { type = string(dns)  if = 'type == 6 && length' }
    field -data @ (next, rest) = {
        type = bytes  if = 'type == 6 || !%present(a) && !%present(aaaa) && !%present(target)'
    }
    field -embedded @ ('%end(length)', auto) = {
        type = string(dns)  if = '(type == 39 || type == 47) && length'
        help = "The name that starts the data of a DNAME or an NSEC, which may be compressed"
    }
    display dns.resp.name = name when 'type != srv'
    display dns.resp.type = type
    display dns.resp.class = 'class & 0x7fff' when 'type != opt'
    display dns.resp.ttl = ttl when 'type != opt'
    display dns.resp.len = length
    display dns.rr.udp_payload_size = class when 'type == opt'
    display dns.ns = target when 'type == ns'
    display dns.ptr.domain_name = target when 'type == ptr'
    display dns.mx.preference = preference when 'type == mx'
    display dns.mx.mail_exchange = target when 'type == mx'
    display dns.srv.priority = preference when 'type == srv'
    display dns.srv.weight = weight
    display dns.srv.port = port
    display dns.srv.target = target when 'type == srv'
    display dns.soa.mname = target when 'type == soa'
    display dns.soa.rname = mailbox
    overlay dnssoa on data when 'type == soa'
    overlay dnstexts on data when 'type == txt'
}

internal mapper dnssoa = {
    field -numbers @ (0, 20) = { type = integer  array = 4 }
    display dns.soa.serial_number = numbers(0)
    display dns.soa.refresh_interval = numbers(1)
    display dns.soa.retry_interval = numbers(2)
    display dns.soa.expire_limit = numbers(3)
    display dns.soa.minimum_ttl = numbers(4)
}

internal mapper dnstexts = {
    field -strings @ (0, rest) = { type = mapper(shortstring)  array = auto }
    display dns.txt.length = strings.length
    display dns.txt = strings.text
}

internal mapper shortstring = {
    field -length @ (0, 1) = { type = integer }
    field -text @ (1, 'length') = { type = string(fixed) }
}

attach dns to udp when 'srcport == 5355 || destport == 5355'
attach dns to udp when 'srcport == 53 || destport == 53 || srcport == 5353 || destport == 5353'
attach dnstcp to tcp when 'srcport == 53 || destport == 53'
