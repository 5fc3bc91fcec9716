mapper http = {
    spec = "RFC 9112, as GASS uses it"
    default = "GET / HTTP/1.1\r\n\r\n"
    # A request is recognised by its version or, if its first line is truncated, by its method.
    predecode = '%byte(0) < `A || %byte(0) > `Z || %byte(1) < `- || %byte(1) > `Z ? -1
        : %starts("HTTP/1.") || %find(" HTTP/1.") < %find("\n") ? 0
        : %find("\n") == %available && (%starts("GET ") || %starts("PUT ") || %starts("POST ")) ? 0 : -1'
    # These have no body, so another message may follow.
    nextlayer = '%starts("GET ") || %starts("HEAD ") || %starts("HTTP/1.1 100") ? "http" : ""'
    summary = "{request.method} {request.target}", "{response.code} {response.reason}"
    field -request @ (0, auto) = { type = mapper(httprequest)  if = '!%starts("HTTP/")' }
    field -response @ (0, auto) = { type = mapper(httpresponse)  if = '%starts("HTTP/")' }
    field -headers @ (next, auto) = { type = mapper(httpheader)  array = auto  until = '%present(end)' }
    field -get @ (4, auto) = { type = string(" ")  if = '%starts("GET ")'  help = "The path of a GASS get" }
    field -put @ (4, auto) = { type = string(" ")  if = '%starts("PUT ")'  help = "The path of a GASS put" }
    field -append @ (29, auto) = {
        type = string(" ")  if = '%starts("POST /globus-bins/GASSappend?")'
        help = "The path of a GASS append"
    }
    alias http.request.method = request.method
    alias http.request.uri = request.target
    alias http.response.code = response.code
    alias http.host = headers.value when '%letters(name) == "Host"'
    alias http.user_agent = headers.value when '%letters(name) == "User-Agent"'
    alias http.content_type = headers.value when '%letters(name) == "Content-Type"'
}

internal mapper httprequest = {
    field -method @ (0, auto) = { type = string(" ") }
    field -target @ (next, auto) = { type = string(" ") }
    field -version @ (next, auto) = { type = string("\r\n") }
}

internal mapper httpresponse = {
    field -version @ (0, auto) = { type = string(" ") }
    field -code @ (next, 3) = { type = string(fixed) }
    field -blank @ (next, 1) = { type = none  if = '%byte(%end(code)) == 32' }
    field -reason @ (next, auto) = { type = string("\r\n") }
}

internal mapper httpheader = {
    field -end @ (0, '%byte(0) == 10 ? 1 : 2') = { type = none  if = '%starts("\r\n") || %starts("\n")' }
    field -name @ (0, auto) = { type = string(":")  if = '!%present(end)' }
    field -blank @ (next, 1) = { type = none  if = '%present(name) && %byte(%end(name)) == 32' }
    field -value @ (next, auto) = { type = string("\r\n")  if = '%present(name)' }
}

attach http to tcp when '%payload'
attach http to udp when 'srcport == 1900 || destport == 1900'
