mapper http = {
    spec = "RFC 9112, as GASS uses it"
    default = "GET / HTTP/1.1\r\n\r\n"
    # A request is recognised by its version or, if that is truncated or HTTP/0.9 has none, by its method.
    predecode = '%byte(0) < `A || %byte(0) > `Z || %byte(1) < `- || %byte(1) > `Z ? -1
        : %starts("HTTP/1.") || %starts("GET /") || %find(" ") < %find("/") && %find("HTTP/1.") < %find("\n") ? 0
        : %find("\n") == %available && (%starts("GET ") || %starts("PUT ") || %starts("POST ")
            || %starts("HEAD ") || %starts("DELETE ") || %starts("PATCH ") || %starts("OPTIONS /")) ? 0 : -1'
    # These have no body, so another message may follow.
    nextlayer = '%starts("GET ") || %starts("HEAD ") || %starts("HTTP/1.1 100") ? "http" : ""'
    summary = "{request.method} {request.target}", "{response.code} {response.reason}"
    field -request @ (0, auto) = { type = mapper(httprequest)  if = '!%starts("HTTP/")' }
    field -response @ (0, auto) = { type = mapper(httpresponse)  if = '%starts("HTTP/")' }
    field -headers @ (next, auto) = { type = mapper(httpheader)  array = auto  until = '%present(end)' }
    field -get @ (4, auto) = { type = string(word)  if = '%starts("GET ")'  help = "The path of a GASS get" }
    field -put @ (4, auto) = { type = string(word)  if = '%starts("PUT ")'  help = "The path of a GASS put" }
    field -append @ (29, auto) = {
        type = string(word)  if = '%starts("POST /globus-bins/GASSappend?")'
        help = "The path of a GASS append"
    }
    alias http.request.method = request.method
    alias http.request.uri = request.target
    alias http.response.code = response.code
    alias http.host = headers.value when '%letters(name) == "Host"'
    alias http.user_agent = headers.value when '%letters(name) == "User-Agent"'
    alias http.content_type = headers.value when '%letters(name) == "Content-Type"'
    display http = %layer when '%parent(srcport) != 1900 && %parent(destport) != 1900'
    display ssdp = %layer when '%parent(srcport) == 1900 || %parent(destport) == 1900'
    display http.request = '1' when '!%starts("HTTP/")'
    display http.request.version = request.version
    display http.response = '1' when '%starts("HTTP/")'
    display http.response.version = response.version
    display http.response.code = response.code as integer
    display http.response.phrase = response.reason
    overlay httprequestline on headers(-) when '!%starts("HTTP/")'
    overlay httpresponseline on headers(-) when '%starts("HTTP/")'
}

internal mapper httprequest = {
    field -method @ (0, auto) = { type = string(word) }
    field -target @ (next, auto) = { type = string(word) }
    field -version @ (next, auto) = { type = string("\r\n") }
}

internal mapper httpresponse = {
    field -version @ (0, auto) = { type = string(word) }
    field -code @ (next, 3) = { type = string(fixed) }
    field -blank @ (next, 1) = { type = none  if = '%byte(%end(code)) == 32' }
    field -reason @ (next, auto) = { type = string("\r\n") }
}

internal mapper httpheader = {
    field -end @ (0, '%byte(0) == 10 ? 1 : 2') = { type = none  if = '%starts("\r\n") || %starts("\n")' }
    field -name @ (0, auto) = { type = string(":")  if = '!%present(end)' }
    field -blank @ (next, 1) = { type = none  if = '%present(name) && %byte(%end(name)) == 32' }
    field -value @ (next, auto) = { type = string("\r\n")  if = '%present(name)' }
    display http.host = value as text when '%letters(name) == "Host"'
    display http.user_agent = value as text when '%letters(name) == "User-Agent"'
    display http.content_type = value as text when '%letters(name) == "Content-Type"'
    display http.accept = value as text when '%letters(name) == "Accept"'
    display http.accept_encoding = value as text when '%letters(name) == "Accept-Encoding"'
    display http.accept_language = value as text when '%letters(name) == "Accept-Language"'
    display http.authorization = value as text when '%letters(name) == "Authorization"'
    display http.cache_control = value as text when '%letters(name) == "Cache-Control"'
    display http.connection = value as text when '%letters(name) == "Connection"'
    display http.content_encoding = value as text when '%letters(name) == "Content-Encoding"'
    display http.cookie = value as text when '%letters(name) == "Cookie"'
    display http.date = value as text when '%letters(name) == "Date"'
    display http.last_modified = value as text when '%letters(name) == "Last-Modified"'
    display http.location = value as text when '%letters(name) == "Location"'
    display http.referer = value as text when '%letters(name) == "Referer"'
    display http.server = value as text when '%letters(name) == "Server"'
    display http.set_cookie = value as text when '%letters(name) == "Set-Cookie"'
    display http.transfer_encoding = value as text when '%letters(name) == "Transfer-Encoding"'
    display http.upgrade = value as text when '%letters(name) == "Upgrade"'
    display http.www_authenticate = value as text when '%letters(name) == "WWW-Authenticate"'
    display http.x_forwarded_for = value as text when '%letters(name) == "X-Forwarded-For"'
    display http.content_length = value as integer when '%letters(name) == "Content-Length"'
    display http.content_length_header = value as text when '%letters(name) == "Content-Length"'
}

internal mapper httprequestline = { display http.request.line = %layer as text when '%available > 2' }

internal mapper httpresponseline = { display http.response.line = %layer as text when '%available > 2' }

attach http to tcp when '%payload'
attach http to udp when 'srcport == 1900 || destport == 1900'
