package api

import (
	"encoding/json"
	"io"
	"iter"
	"net/http"
	"reflect"
)

// Rows makes a handler that answers with a JSON array, which it writes as the rows come and never holds whole.
func Rows[Row any](list func(*http.Request) iter.Seq2[Row, error]) http.Handler {
	handler := func(w http.ResponseWriter, r *http.Request) {
		encoder := json.NewEncoder(w)
		separator := ""
		begin := func() {
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.WriteString(w, "[")
		}
		write := func(row Row) error {
			_, _ = io.WriteString(w, separator) // a failure shows below
			separator = ","
			return encoder.Encode(row)
		}

		if complete := Stream(w, list(r), begin, write); complete {
			_, _ = io.WriteString(w, "]\n")
		}
	}
	return typedHandler{HandlerFunc: handler, out: reflect.TypeFor[[]Row]()}
}

// Stream calls begin, and then write for each row. An error in place of the first row is the answer.
// A later one cuts the connection, so that the client does not take a part of the rows for all.
func Stream[Row any](w http.ResponseWriter, rows iter.Seq2[Row, error], begin func(), write func(Row) error) (complete bool) {
	begun := false
	for row, err := range rows {
		switch {
		case err != nil && !begun:
			WriteError(w, err)
			return false
		case err != nil:
			_ = http.NewResponseController(w).Flush()
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				_ = conn.Close()
			}
			return false
		case !begun:
			begin()
			begun = true
		}

		if err := write(row); err != nil {
			return false // the client has gone
		}
	}

	if !begun {
		begin()
	}
	return true
}
