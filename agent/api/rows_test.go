package api

import (
	"errors"
	"io"
	"iter"
	"net/http"
	"reflect"
	"testing"
)

func TestRowsThatFailHalfwayAreNotTakenForAll(t *testing.T) {
	rowsThen := func(count int, err error) http.Handler {
		return Rows(func(*http.Request) iter.Seq2[int, error] {
			return func(yield func(int, error) bool) {
				for i := range count {
					yield(i, nil)
				}
				if err != nil {
					yield(0, err)
				}
			}
		})
	}
	server := serve(t, map[string]http.Handler{
		"GET /none": rowsThen(0, nil), "GET /two": rowsThen(2, nil), "GET /cut": rowsThen(2, io.ErrClosedPipe),
	})
	client, err := NewClient(Settings{Listen: server.Addr(), Token: testToken}, "")
	must(t, err)

	for path, want := range map[string][]int{"/none": {}, "/two": {0, 1}} {
		got, err := Get[[]int](t.Context(), client, path)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v, %v", path, got, err)
		}
	}

	body, err := client.Open(t.Context(), http.MethodGet, "/cut", nil)
	must(t, err)
	defer body.Close()
	if _, err := io.ReadAll(body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the reply ended with %v", err)
	}
}
