!> An oscillator under a pulse (Bucher and Bourgund 1990): example ENDPOINT [KEY SERVER_KEY]
program example
   use askrel
   implicit none
   type(askrel_client) :: client
   type(askrel_estimate) :: estimate
   character(1024) :: argument(3)
   double precision :: stiffness, frequency, peak
   integer :: i

   argument(1) = "tcp://127.0.0.1:5757"
   do i = 1, min(3, command_argument_count())
      call get_command_argument(i, argument(i))
   end do
   call client%connect(argument(1))
   if (command_argument_count() >= 3) call client%use_keys(argument(2), argument(3))

   do while (client%ask())
      stiffness = client%input("c1") + client%input("c2")
      frequency = sqrt(stiffness/client%input("m"))
      peak = abs(2*client%input("F1")/stiffness*sin(frequency*client%input("t1")/2))
      call client%tell_outputs(["peak ", "limit"], [peak, 3*client%input("r")])
   end do

   estimate = client%result()
   print "('pf ', es10.4, ' after ', i0, ' runs. ', a)", estimate%pf, estimate%calls, estimate%reason
   call client%close()
end program
