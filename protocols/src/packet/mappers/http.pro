mapper http = {
    spec = "RFC 9112, as GASS uses it"
    default = "GET / HTTP/1.1\r\n\r\n"
    predecode = '%starts("HTTP/1.") || %starts("GET ") || %starts("PUT ") || %starts("POST ")
        || %starts("HEAD ") || %starts("DELETE ") || %starts("OPTIONS ") || %starts("PATCH ")
        || %starts("CONNECT ") || %starts("TRACE ") || %starts("PROPFIND ") || %starts("MKCOL ")
        || %starts("M-SEARCH * HTTP/") || %starts("NOTIFY * HTTP/") ? 0 : -1'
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
    alias http.host = headers.value when '%string(name) == "Host" || %string(name) == "host"'
    alias http.user_agent = headers.value when '%string(name) == "User-Agent" || %string(name) == "user-agent"'
    alias http.content_type = headers.value when '%string(name) == "Content-Type" || %string(name) == "content-type"
        || %string(name) == "Content-type"'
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
    field -end @ (0, 2) = { type = none  if = '%starts("\r\n")' }
    field -name @ (0, auto) = { type = string(":")  if = '!%present(end)' }
    field -blank @ (next, 1) = { type = none  if = '%present(name) && %byte(%end(name)) == 32' }
    field -value @ (next, auto) = { type = string("\r\n")  if = '%present(name)' }
}

attach http to tcp when '%payload'
attach http to udp when 'srcport == 1900 || destport == 1900'
