package ui

import (
	"bufio"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/misbehave"
)

// ask sends a request to a server whose directory holds no network. header is pairs of names and values.
func ask(t *testing.T, method, host, path, body string, header ...string) *httptest.ResponseRecorder {
	t.Helper()
	request := httptest.NewRequest(method, path, strings.NewReader(body))
	request.Host = host
	for i := 0; i < len(header); i += 2 {
		request.Header.Add(header[i], header[i+1])
	}
	response := httptest.NewRecorder()
	newServer(t.TempDir()).handler().ServeHTTP(response, request)
	return response
}

var routes = [][2]string{
	{"GET", "/"}, {"GET", "/main.js"}, {"GET", "/healthz"}, {"GET", "/api/stream"},
	{"POST", "/api/pay"}, {"POST", "/api/mine"}, {"POST", "/api/misbehave"}, {"OPTIONS", "/api/pay"},
}

func TestLoopbackHostsAreAnsweredOnAnyPort(t *testing.T) {
	for _, host := range []string{"127.0.0.1:8080", "127.0.0.1", "127.3.2.1:1", "localhost:49152", "LOCALHOST", "[::1]:8080", "[::1]"} {
		response := ask(t, "GET", host, "/healthz", "", "Origin", "http://"+host, "Sec-Fetch-Site", "same-origin")
		require.Equal(t, http.StatusOK, response.Code, host)
		require.Equal(t, "ok\n", response.Body.String())
	}
}

func TestOtherHostsAreRefused(t *testing.T) {
	for _, host := range []string{
		"", "evil.example", "evil.example:8080", "localhost.evil.example", "127.0.0.1.evil.example:8080", "evil.localhost",
		"0.0.0.0:8080", "192.0.2.1:8080", "[::]:8080", "localhost:8080@evil.example", "localhost:port", "2130706433",
	} {
		for _, route := range routes {
			// After DNS rebinding, the origin does match the host.
			response := ask(t, route[0], host, route[1], "{}", "Origin", "http://"+host, "Content-Type", "application/json")
			require.Equal(t, http.StatusForbidden, response.Code, "%s %v", host, route)
		}
	}
}

func TestOtherOriginsAreRefused(t *testing.T) {
	for _, header := range [][]string{
		{"Origin", "http://evil.example"},
		{"Origin", "null"},
		{"Origin", ""},
		{"Origin", "http://127.0.0.1:8081"},
		{"Origin", "http://localhost:8080"},
		{"Origin", "https://127.0.0.1:8080"},
		{"Origin", "http://127.0.0.1:8080.evil.example"},
		{"Origin", "http://127.0.0.1:8080", "Origin", "http://evil.example"},
		{"Sec-Fetch-Site", "cross-site"},
		{"Sec-Fetch-Site", "same-site"},
	} {
		for _, route := range routes {
			response := ask(t, route[0], "127.0.0.1:8080", route[1], "{}", append(header, "Content-Type", "application/json")...)
			require.Equal(t, http.StatusForbidden, response.Code, "%v %v", header, route)
			require.Empty(t, response.Header().Get("Access-Control-Allow-Origin"))
		}
	}
}

func TestActionsTakeOnlyPostedJSON(t *testing.T) {
	for _, c := range []struct {
		method, contentType, body string
		code                      int
		says                      string
	}{
		{"GET", "application/json", `{"blocks":1}`, http.StatusMethodNotAllowed, ""},
		{"POST", "text/plain", `{"blocks":1}`, http.StatusUnsupportedMediaType, "application/json"},
		{"POST", "application/x-www-form-urlencoded", "blocks=1", http.StatusUnsupportedMediaType, "application/json"},
		{"POST", "", `{"blocks":1}`, http.StatusUnsupportedMediaType, "application/json"},
		{"POST", "application/json", `{"blocks":`, http.StatusBadRequest, "cannot read"},
		{"POST", "application/json", `{"block":1}`, http.StatusBadRequest, "unknown field"},
		{"POST", "application/json", `{"until":"` + strings.Repeat("x", maxBody) + `"}`, http.StatusBadRequest, "too large"},
		{"POST", "application/json; charset=utf-8", `{"blocks":1}`, http.StatusBadGateway, "no network"},
	} {
		response := ask(t, c.method, "localhost", "/api/mine", c.body, "Content-Type", c.contentType)
		require.Equal(t, c.code, response.Code, "%s %s", c.method, c.contentType)
		require.Contains(t, response.Body.String(), c.says)
	}
}

func TestBadActionsAreRefusedBeforeTheNetworkIsAsked(t *testing.T) {
	s := newServer("")
	for _, request := range []mineRequest{{}, {Blocks: -1}, {Blocks: 2017}, {Until: "dawn"}, {Blocks: 1, Until: "expiry"}} {
		_, err := s.mine(t.Context(), nil, request)
		require.ErrorAs(t, err, new(inputError), "%+v", request)
	}
	for _, amount := range []string{"", "0", "-5", "lots", "0.0001"} {
		_, err := s.pay(t.Context(), nil, payRequest{From: "alice", To: "bob", Amount: amount})
		require.ErrorAs(t, err, new(inputError), amount)
	}
	s.mining.Lock()
	_, err := s.mine(t.Context(), nil, mineRequest{Blocks: 1})
	require.ErrorIs(t, err, errMining)
}

func TestPageIsSelfContained(t *testing.T) {
	page := ask(t, "GET", "localhost", "/", "")
	require.Contains(t, page.Body.String(), `<script type="module" src="main.js">`)
	policy := page.Header().Get("Content-Security-Policy")
	require.Contains(t, policy, "default-src 'none'")
	require.Contains(t, policy, "frame-ancestors 'none'")
	require.NotContains(t, policy, "unsafe")
	require.Contains(t, ask(t, "GET", "localhost", "/main.js", "").Header().Get("Content-Type"), "javascript")

	files, err := fs.Glob(embedded, "static/*")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, name := range files {
		content, err := embedded.ReadFile(name)
		require.NoError(t, err)
		text := strings.ReplaceAll(string(content), "http://www.w3.org/2000/svg", "")
		require.NotRegexp(t, `https?://|innerHTML|outerHTML|insertAdjacentHTML`, text, name)
	}
}

func TestPageOffersEveryMode(t *testing.T) {
	controls := ask(t, "GET", "localhost", "/controls.js", "").Body.String()
	for _, mode := range misbehave.Modes() {
		require.Contains(t, controls, `"`+mode+`"`)
	}
}

func TestTakenDefaultPortGivesWay(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()

	_, err = Listen(taken.Addr().String())
	require.Error(t, err, "a port that the user named is not replaced")

	other, err := listenNear(taken.Addr().String())
	require.NoError(t, err)
	defer other.Close()
	url, exposed := URL(other)
	require.False(t, exposed)
	require.Equal(t, "http://"+other.Addr().String()+"/", url)
}

type wildcardListener struct{ net.Listener }

func (wildcardListener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv6unspecified, Port: 9000} }

func TestURLOfAWildcardIsLoopback(t *testing.T) {
	url, exposed := URL(wildcardListener{})
	require.True(t, exposed)
	require.Equal(t, "http://127.0.0.1:9000/", url)
}

func TestStreamsTellOfAMissingNetworkAndAreBounded(t *testing.T) {
	web := httptest.NewServer(newServer(t.TempDir()).handler())
	defer web.Close()
	for viewer := 1; viewer <= maxViewers+1; viewer++ {
		response, err := web.Client().Get(web.URL + "/api/stream")
		require.NoError(t, err)
		defer response.Body.Close()
		line, err := bufio.NewReader(response.Body).ReadString('\n')
		require.NoError(t, err)
		if viewer <= maxViewers {
			require.Regexp(t, `^data: \{"problem":".*no network`, line)
		} else {
			require.Equal(t, http.StatusServiceUnavailable, response.StatusCode)
		}
	}
}
