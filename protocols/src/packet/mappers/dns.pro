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
}

mapper dnstcp = {
    spec = "RFC 7766"
    size = 2
    nextlayer = '"dns"'
    summary = last "length {length}"
    field -length @ (0, 2) = { type = length }
}

internal mapper dnsquestion = {
    field -name @ (0, auto) = { type = string(dns) }
    field -type @ (next, 2) = { type = list(dnstypes) }
    field -class @ (next, 2) = { type = integer }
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
}

attach dns to udp when 'srcport == 5355 || destport == 5355'
attach dns to udp when 'srcport == 53 || destport == 53 || srcport == 5353 || destport == 5353'
attach dnstcp to tcp when '(srcport == 53 || destport == 53) && %payload'
