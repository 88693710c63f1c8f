package resp

import (
	"strings"
	"testing"
	"time"
)

func TestStrings(t *testing.T) {
	start(t, Config{}).dial().play(`
		GET k => $-1
		set k v => +OK
		SET k w NX => $-1
		SET k w XX GET => $1 v
		SET k x NX XX => -ERR syntax error
		SETNX k x => :0
		GETSET k hello => $1 w
		APPEND k " world" => :11
		GETRANGE k -5 -1 => $5 world
		SETRANGE k 6 there => :11
		STRLEN k => :11
		SETBIT k 2 0 => :1
		GETBIT k 2 => :0
		GETDEL k => $11 Hello there
		TYPE k => +none
		INCRBY n 41 => :41
		INCR n => :42
		DECRBY n -9223372036854775807 => -ERR increment or decrement would overflow
		INCRBYFLOAT n 0.1 => $4 42.1
		DECR n => -ERR value is not an integer or out of range
		MSET a 1 b 2 c 3 => +OK
		MGET c x a c => *4 $1 3 $-1 $1 1 $1 3
		EXISTS a a x b => :3
		MSETNX x 1 y 2 => -CROSSSLOT ...
		MSETNX {a}x 1 a 2 => :0
		MSETNX {a}x 1 {a}y 2 => :1
		DEL a b x a => :2
		KEYS {a}[x] => *1 $4 {a}x
		SCAN 0 MATCH c => *2 $1 0 *1 $1 c
		SCAN 0 TYPE list => *2 $1 0 *0
		SCAN 9007199254740992 => -ERR invalid cursor
		DBSIZE => :4
		FLUSHALL => +OK
		DBSIZE => :0`)
}

func TestCompareAndSwap(t *testing.T) {
	start(t, Config{}).dial().play(`
		SET k new IFEQ "" => $-1
		SET k old IFNE x => +OK
		SET k new IFEQ other => $-1
		SET k new IFEQ other GET => $3 old
		SET k new IFEQ old NX => -ERR syntax error
		SET k new IFEQ => -ERR syntax error
		SET k new IFEQ old EX 100 => +OK
		DELEX k IFEQ old => :0
		DELEX k IFNE new => :0
		DELEX k IFDEQ 00 => -ERR Invalid condition...
		DELEX k IFEQ => -ERR wrong number of arguments for 'delex' command
		DELEX k IFEQ new => :1
		DELEX k => :0`)
}

func TestKeysExpire(t *testing.T) {
	f := start(t, Config{})
	c := f.dial()
	c.play(`
		SET short v EX 1000 => +OK
		SET short w KEEPTTL => +OK
		APPEND short x => :2
		SETEX long 1000 v => +OK
		EXPIRE long 500 GT => :0
		EXPIRE long 5000 GT => :1
		PSETEX kept 1000000 v => +OK
		PERSIST kept => :1
		TTL kept => :-1
		GETEX kept PXAT 99999999999500 => $1 v
		EXPIRETIME kept => :100000000000
		EXPIRE kept 9223372036854775 => -ERR invalid expire time in 'expire' command`)
	f.store.Advance(2000 * time.Second)
	c.play(`
		MGET short long kept => *3 $-1 $1 v $1 v
		TTL short => :-2
		EXPIRE long -1 => :1
		DBSIZE => :1`)
}

func TestSession(t *testing.T) {
	c := start(t, Config{Version: "1.2.3"}).dial()
	c.play(`
		PING => +PONG
		ECHO 'it\'s' => $4 it's
		SELECT 0 => +OK
		SELECT 1 => -ERR DB index is out of range
		HELLO 4 => -NOPROTO ...
		HELLO 3 SETNAME app => %7 $6 server $5 redis $7 version $6 7.0.15 $5 proto :3 $2 id :1 $4 mode $10 standalone...
		GET k => _
		CLIENT GETNAME => $3 app
		CLIENT SETINFO lib-name x => -ERR unknown subcommand 'SETINFO'. Try CLIENT HELP.
		CLIENT HELP => *5 +CLIENT GETNAME...
		CONFIG GET append* => %2 $11 appendfsync $6 always $10 appendonly $3 yes
		CONFIG SET save "" => -ERR unknown subcommand...
		COMMAND INFO get nosuch => *2 *10 $3 get :2 ~2 +readonly +fast :1 :1 :1 ~0 ~0 ~0 ~0 _
		COMMAND GETKEYS mset a 1 b 2 => *2 $1 a $1 b
		LPUSH list "a\nb" => -ERR unknown command 'LPUSH', with args beginning with: 'list' 'a b'...
		TIME => *2 $10 ...`)
	if list := c.do("CLIENT", "LIST"); !strings.Contains(list, "addr="+c.LocalAddr().String()) || !strings.Contains(list, "name=app") {
		t.Errorf("CLIENT LIST: %q", list)
	}
	if info := c.do("INFO"); !strings.Contains(info, "\r\nloading:0\r\n") || !strings.Contains(info, "chordal_version:1.2.3") {
		t.Errorf("INFO: %q", info)
	}
	c.play(`
		RESET => +RESET
		CLIENT GETNAME => $-1
		QUIT => +OK`)
	c.expectClosed()
}

func TestRefusedTransactionRunsNothing(t *testing.T) {
	c := start(t, Config{}).dial()
	c.send("MULTI\r\nSET k v\r\nMULTI\r\nFLUSHALL\r\nEXEC\r\nGET k\r\nEXEC\r\n")
	c.expect("-ERR MULTI is not supported...", "-ERR not run...", "-ERR not run...", "-ERR not run...",
		"-EXECABORT ...", "$-1", "-ERR EXEC without MULTI")
	c.play(`
		MULTI => -ERR MULTI...
		INCR n => -ERR not run...
		DISCARD => +OK
		INCR n => :1`)
}
